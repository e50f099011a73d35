/** Real processes on loopback, for tests, the demo, the chaos run and the benchmarks. */

export { type Build, currentBuild, releasedBuild } from './builds.js';
export { type BenchResult, LocalCluster } from './cluster.js';
export {
  CLIENT_BIN,
  freePorts,
  Program,
  REPLICA_BIN,
  scratchDirectory,
  until,
} from './programs.js';
export { Volume } from './volume.js';
