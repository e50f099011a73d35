packages:
  - packages/*
  - apps/*
verifyDepsBeforeRun: install
allowBuilds:
  esbuild: false
  # The native addon decodes some strings differently from the JavaScript decoder.
  msgpackr-extract: false
# Puts the two programs and the sdk within reach in a checkout. This is not in package.json, because
# npm reads that file when it installs from git, and does not understand `workspace:`.
packageExtensions:
  psmr:
    dependencies:
      "@psmr/client": workspace:^
      "@psmr/replica": workspace:^
      "@psmr/sdk": workspace:^
