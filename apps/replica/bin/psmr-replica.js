#!/usr/bin/env node
// An older Node cannot even load the program, so this check comes before any import.
const [major, minor] = process.versions.node.split('.').map(Number);
if (major > 22 || (major === 22 && minor >= 8) || (major === 20 && minor >= 19)) {
  // A reload that is asked for while the program loads must not end it. Nothing has been read yet.
  if (['start', 'cluster'].includes(process.argv[2])) process.on('SIGHUP', () => {});
  import('../dist/main.js');
} else {
  const remedy = 'install Node 22.8 or later, or Node 20 from 20.19';
  console.error(`psmr-replica: Node ${process.versions.node} is not supported; ${remedy}`);
  process.exitCode = 1;
}
