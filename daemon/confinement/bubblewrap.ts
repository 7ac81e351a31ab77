/** Runs one program under bubblewrap, in namespaces of its own and with only the folders that it is given. */
import { constants } from "node:os";
import {
  describeExit,
  type Exit,
  type ManagedProcess,
  spawnManaged,
} from "../../mesh/system/process-reaper.ts";
import { procTable } from "../host/process-table.ts";
import { findOnPath } from "../launch/programs.ts";

export interface Invocation {
  program: string;
  args: string[];
  cwd: string;
  env: NodeJS.ProcessEnv;
}

/** A path has the same name inside as outside, unless `source` names another. An `empty` one hides what is there. */
export interface Mount {
  kind: "read" | "write" | "device" | "empty";
  path: string;
  source?: string;
}

export interface View {
  mounts: Mount[];
  network: boolean;
}

const FLAGS = { read: "--ro-bind-try", write: "--bind", device: "--dev-bind-try" };
const PROBE_MS = 30_000;

export class Bubblewrap {
  readonly #program: string;

  private constructor(program: string) {
    this.#program = program;
  }

  /** Tries it out, since a kernel or a container may forbid its namespaces. A string says why it cannot be used. */
  static async find(env: NodeJS.ProcessEnv): Promise<Bubblewrap | string> {
    if (process.platform !== "linux") return "bubblewrap exists only on Linux";
    const program = findOnPath("bwrap", env);
    if (!program) return 'bubblewrap ("bwrap") is not on the daemon\'s PATH';
    const bubblewrap = new Bubblewrap(program);
    const trial = bubblewrap.spawn(
      { program: "/bin/sh", args: ["-c", ":"], cwd: "/", env: {} },
      { mounts: [{ kind: "read", path: "/" }], network: false },
    );
    let complaint = "";
    trial.child.stdout?.resume();
    trial.child.stderr?.on("data", (text) => {
      complaint += text;
    });
    const limit = setTimeout(() => trial.signal("SIGKILL"), PROBE_MS);
    const exit = await trial.exited;
    clearTimeout(limit);
    return exit.code === 0
      ? bubblewrap
      : `${program} does not work here (${complaint.trim() || describeExit(exit)})`;
  }

  /** `onPid` is called before anything has been started inside, so whatever it does to the process is inherited. */
  spawn(invocation: Invocation, view: View, onPid?: (pid: number) => void): ManagedProcess {
    const options = optionsFor(invocation, view);
    if (options.some((word) => word.includes("\0"))) throw new Error("A variable or a path holds a NUL.");
    // The variables go through a pipe. As arguments, anybody could read them. As the environment of bubblewrap itself,
    // one such as LD_PRELOAD would take effect outside the sandbox.
    const args = ["--args", "3", "--", invocation.program, ...invocation.args];
    const outer = spawnManaged(this.#program, args, { cwd: "/", env: {}, extraPipe: true });
    const { pid, stdio } = outer.child;
    try {
      if (pid !== undefined) onPid?.(pid);
    } catch (error) {
      outer.signal("SIGKILL");
      throw error;
    }
    const pipe = stdio[3] as NodeJS.WritableStream | undefined;
    pipe?.on("error", () => {}).end(options.map((word) => `${word}\0`).join(""));
    return {
      child: outer.child,
      signal: (name) => (name === "SIGKILL" ? outer.signal(name) : void signalInside(outer, name)),
      exited: outer.exited.then(innerExit),
    };
  }
}

function optionsFor({ cwd, env }: Invocation, { mounts, network }: View): string[] {
  const mountOptions = ({ kind, path, source = path }: Mount): string[] =>
    kind === "empty" ? ["--tmpfs", path] : [FLAGS[kind], source, path];
  // A mount covers those before it, so each folder has to come before what is in it.
  const sorted = mounts.toSorted((a, b) => a.path.length - b.path.length);
  return [
    ["--unshare-all", "--die-with-parent", "--cap-drop", "ALL"],
    network ? ["--share-net"] : [],
    sorted.filter(({ path }) => path === "/").flatMap(mountOptions),
    ["--proc", "/proc", "--dev", "/dev"],
    sorted.filter(({ path }) => path !== "/").flatMap(mountOptions),
    // Otherwise a file written elsewhere would seem to be saved, and vanish with the sandbox.
    ["--remount-ro", "/", "--chdir", cwd],
    Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : ["--setenv", name, value])),
  ].flat();
}

/** Bubblewrap passes no signal on. It would die of it and take the program along, which then has no time to end well. */
async function signalInside({ child }: ManagedProcess, signal: NodeJS.Signals): Promise<void> {
  if (child.pid === undefined) return;
  for (const { pid } of await procTable()(new Set([child.pid]))) {
    try {
      if (pid !== child.pid) process.kill(pid, signal);
    } catch {
      // It has ended already.
    }
  }
}

/** Bubblewrap reports a signal as a shell does: as an exit code of 128 more than its number. */
function innerExit(exit: Exit): Exit {
  const signal = Object.entries(constants.signals).find(([, number]) => exit.code === 128 + number)?.[0];
  return signal ? { code: null, signal: signal as NodeJS.Signals } : exit;
}
