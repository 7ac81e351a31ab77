/** Processes that a test starts, watches and signals. Those that are left are ended by pid. */
import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { distFile } from "../../mesh/package.ts";
import { defer, temporaryFolder } from "./cleanup.ts";

export interface ProcessOptions {
  cwd?: string;
  /** Added to the environment; `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  /** A command that execs the real one, such as `["ip", "netns", "exec", "a"]`. */
  prefix?: string[];
}

export interface Outcome {
  /** Null after a signal. */
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

export class LiveProcess {
  readonly child: ChildProcess;
  readonly exited: Promise<Outcome>;
  stdout = "";
  stderr = "";
  /** Both streams, as they came. */
  output = "";
  #closed = false;

  constructor(child: ChildProcess) {
    this.child = child;
    for (const stream of ["stdout", "stderr"] as const) {
      child[stream]?.setEncoding("utf8").on("data", (text: string) => {
        this[stream] += text;
        this.output += text;
      });
    }
    this.exited = new Promise((resolve, reject) => {
      child.on("error", reject).on("close", (code, signal) => {
        this.#closed = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  get pid(): number {
    return this.child.pid as number;
  }

  /** Waits until either stream has shown the pattern. Fails, with the output, if it never does. */
  async waitFor(pattern: RegExp | string, timeoutMs = 45_000): Promise<string[]> {
    const deadline = performance.now() + timeoutMs;
    for (;;) {
      const match =
        typeof pattern === "string" ? this.output.includes(pattern) && [pattern] : this.output.match(pattern);
      if (match) return match;
      if (this.#closed || performance.now() > deadline) {
        const why = this.#closed ? "ended" : "ran out of time";
        throw new Error(
          `"${this.child.spawnargs.join(" ")}" ${why} before it wrote ${pattern}:\n${this.output}`,
        );
      }
      await sleep(10);
    }
  }

  /** Sends the signal, unless the process has ended. */
  kill(signal: NodeJS.Signals = "SIGTERM"): void {
    this.child.kill(signal);
  }

  /** Sends the signal and waits for the end, even of a paused process. SIGKILL follows if it takes too long. */
  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<Outcome> {
    this.kill(signal);
    this.kill("SIGCONT");
    const timer = setTimeout(() => this.kill("SIGKILL"), 15_000);
    return this.exited.finally(() => clearTimeout(timer));
  }
}

let home: string | undefined;

/** The processes of one test share a home, so that they find each other's coordinator and nobody else's. */
function testHome(): string {
  if (home === undefined) {
    home = temporaryFolder();
    defer(() => {
      home = undefined;
    });
  }
  return home;
}

/** The developer's own cluster and collector stay out of tests. */
function inheritedEnvironment(): NodeJS.ProcessEnv {
  const kept = ([name]: [string, unknown]) =>
    name === "HEADRACE_NATS_SERVER" || !/^(HEADRACE|OTEL)_/.test(name);
  // Reading extra authorities doubles the start of every Node process, and only npm has a use for them here.
  const { NODE_EXTRA_CA_CERTS: npm_config_cafile, ...rest } = process.env;
  return { npm_config_cafile, ...Object.fromEntries(Object.entries(rest).filter(kept)) };
}

/** Any command, such as a dynamic node, in the same private environment as `headrace`. */
export function spawnProcess(command: string[], { cwd, env, prefix = [] }: ProcessOptions = {}): LiveProcess {
  const [program = "", ...args] = [...prefix, ...command];
  const live = new LiveProcess(
    spawn(program, args, {
      cwd,
      env: { ...inheritedEnvironment(), HEADRACE_HOME: env?.HEADRACE_HOME ?? testHome(), ...env },
      stdio: ["ignore", "pipe", "pipe"],
    }),
  );
  defer(async () => void (await live.stop()));
  return live;
}

export function spawnHeadrace(args: string[], options?: ProcessOptions): LiveProcess {
  return spawnProcess([process.execPath, distFile("cli.js"), ...args], options);
}

export function headrace(args: string[], options?: ProcessOptions): Promise<Outcome> {
  return spawnHeadrace(args, options).exited;
}

/** A zombie counts as dead: in a container, nobody may ever collect it. */
export function isAlive(pid: number): boolean {
  if (!Number.isInteger(pid) || pid <= 0) throw new Error(`${pid} is not a pid.`);
  if (process.platform !== "linux") {
    return /^\s*[^Z\s]/.test(
      spawnSync("ps", ["-o", "state=", "-p", String(pid)], { encoding: "utf8" }).stdout,
    );
  }
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    return stat[stat.lastIndexOf(")") + 2] !== "Z";
  } catch {
    return false;
  }
}
