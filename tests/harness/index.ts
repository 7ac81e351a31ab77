/** The one way in which tests start Headrace: the built command, as real processes that are cleaned up. */
export { shared, temporaryFolder } from "./cleanup.ts";
export { type Cluster, type ClusterOptions, type MemberOptions, startCluster } from "./cluster.ts";
export { findProgram, needs, needsProgram } from "./needs.ts";
export {
  headrace,
  isAlive,
  LiveProcess,
  type Outcome,
  type ProcessOptions,
  spawnHeadrace,
  spawnProcess,
} from "./processes.ts";
export { project } from "./project.ts";
