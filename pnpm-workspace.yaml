packages:
  - packages/*
  - apps/*
verifyDepsBeforeRun: install
allowBuilds:
  esbuild: false
  # The native addon decodes some strings differently from the JavaScript decoder.
  msgpackr-extract: false
