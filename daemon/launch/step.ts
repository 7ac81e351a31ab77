/** One command that prepares a dataflow's code: an install, a clone or a build. */

export interface Step {
  /** Names the step in messages. */
  title: string;
  program: string;
  args: string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
  /** It fetches what the dataflow names, so it has the network even in a sandbox. */
  downloads?: boolean;
  /** Folders outside the dataflow's that it must be able to write to. */
  writes?: string[];
}
