/**
 * Makes sure that nothing that this process starts outlives it, even after SIGKILL.
 *
 * A small shell holds the read end of a pipe from this process. The kernel closes the pipe however the process dies,
 * and the shell then kills the process groups and removes the paths that it was told about. On Linux it also finds
 * descendants that left their group, by a random mark in their environment.
 */
import { type ChildProcess, type SpawnOptions, type StdioOptions, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import type { Socket } from "node:net";

const WATCHER = `
trap '' INT TERM HUP
mark=$1 groups=' '
set --
while read -r verb item; do
  case $verb in
    watch) groups="$groups$item " ;;
    forget) groups="\${groups%% $item *} \${groups#* $item }" ;;
    remove) set -- "$@" "$(printf '%b' "$item")" ;;
  esac
done
for group in $groups; do kill -s KILL -- "-$group"; done
for pass in 1 2; do
  for file in $(grep -ls "$mark=" /proc/[0-9]*/environ); do
    pid=\${file#/proc/}
    kill -s KILL "\${pid%/environ}"
  done
done
rm -rf -- "$@" || { sleep 1; rm -rf -- "$@"; }
`;

const MARK = `HEADRACE_OWNER_${randomBytes(8).toString("hex")}`;
let watcher: Socket | undefined;
let children = 0;

function tell(line: string): void {
  if (!watcher) {
    const shell = spawn("/bin/sh", ["-c", WATCHER, "headrace-lifeline", MARK], {
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
      cwd: "/",
      env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
    });
    shell.unref();
    watcher = (shell.stdin as Socket).unref().on("error", () => {});
  }
  watcher.write(`${line}\n`);
}

export function removeAtDeath(path: string): void {
  const escaped = Array.from(Buffer.from(path), (byte) => `\\0${byte.toString(8).padStart(3, "0")}`);
  tell(`remove ${escaped.join("")}`);
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
  /** Why the process could not be started, if it could not. */
  error?: Error;
}

/** A process in a group of its own. When it ends, so does all that it started. */
export interface ManagedProcess {
  child: ChildProcess;
  /** Signals the whole group. */
  signal(signal: NodeJS.Signals): void;
  /** Resolves once its output has been read and its descendants are dead. It never rejects. */
  exited: Promise<Exit>;
}

/** With `extraPipe`, the child's descriptor 3 is a pipe too. */
export function spawnManaged(
  program: string,
  args: string[],
  { extraPipe, ...options }: Pick<SpawnOptions, "cwd" | "env"> & { extraPipe?: boolean },
): ManagedProcess {
  const mark = String(++children);
  tell("start");
  const env = { ...(options.env ?? process.env), [MARK]: mark };
  const stdio: StdioOptions = ["ignore", "pipe", "pipe", extraPipe ? "pipe" : "ignore"];
  const child = spawn(program, args, { ...options, env, detached: true, stdio });
  let group = child.pid;
  if (group) tell(`watch ${group}`);

  const signal = (name: NodeJS.Signals): void => {
    if (group) kill(-group, name);
  };
  const closed = new Promise((resolve) => child.on("close", resolve));
  const exited = new Promise<Exit>((resolve) => {
    child.on("error", (error) => resolve({ code: null, signal: null, error }));
    child.on("exit", async (code, endedBy) => {
      signal("SIGKILL");
      tell(`forget ${group}`);
      group = undefined;
      await killMarked(`${MARK}=${mark}\0`);
      // A descendant that has removed the mark from its environment may hold the pipes open for ever.
      const limit = setTimeout(() => {
        child.stdout?.destroy();
        child.stderr?.destroy();
      }, 2000);
      await closed;
      clearTimeout(limit);
      resolve({ code, signal: endedBy });
    });
  });
  return { child, signal, exited };
}

export function describeExit({ code, signal, error }: Exit): string {
  if (error) return `could not be started: ${error.message}`;
  return signal ? `was killed by ${signal}` : `exited with code ${code}`;
}

async function killMarked(entry: string): Promise<void> {
  for (const pid of await readdir("/proc").catch(() => [])) {
    if (!/^\d+$/.test(pid)) continue;
    const environment = await readFile(`/proc/${pid}/environ`, "latin1").catch(() => "");
    if (environment.includes(entry)) kill(Number(pid), "SIGKILL");
  }
}

function kill(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It has ended already.
  }
}
