/**
 * The processes that `up` leaves running. Each has a record, by which `down` tells it from another process with a
 * reused pid.
 */
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { HeadraceError, systemCodeOf } from "../../graph/errors.ts";
import { distFile, homeFolder } from "../../mesh/package.ts";
import { whenAborted } from "../terminal/interrupts.ts";
import { note } from "../terminal/output.ts";

const MAX_LOG_BYTES = 8 * 2 ** 20;
const READY_TIMEOUT_MS = 60_000;
const SHUTDOWN_TIMEOUT_MS = 30_000;

const recordSchema = z.object({
  version: z.literal(1),
  role: z.enum(["coordinator", "daemon", "jaeger"]),
  args: z.array(z.string()),
  pid: z.int().min(2),
  birth: z.string(),
});
export type Background = z.infer<typeof recordSchema>;
type Role = Background["role"];

const folder = () => resolve(homeFolder(), "up");
const recordFile = (pid: number) => join(folder(), `${pid}.json`);
export const logFile = (role: Role) => join(folder(), `${role}.log`);
const nameOf = (role: Role) => (role === "jaeger" ? "Jaeger" : `the ${role}`);
const titleOf = (role: Role) => nameOf(role).replace(/^t/, "T");

/** Lists the processes that still run, and removes the records of the others. */
export function backgroundProcesses(role: Role): Background[] {
  mkdirSync(folder(), { recursive: true, mode: 0o700 });
  const found: Background[] = [];
  for (const name of readdirSync(folder()).filter((name) => name.endsWith(".json"))) {
    try {
      const record = recordSchema.parse(JSON.parse(readFileSync(join(folder(), name), "utf8")));
      if (!isRunning(record)) rmSync(join(folder(), name));
      else if (record.role === role) found.push(record);
    } catch {
      // Another `up` or `down` is writing or removing it.
    }
  }
  return found;
}

interface Program {
  file: string;
  args: string[];
  /** Added to this process's environment. */
  env: NodeJS.ProcessEnv;
  /** What it writes once it is ready. Without this, it says so in a message. */
  readyText?: string;
}

/** Starts Headrace's own command of that name. */
export function launch(
  role: "coordinator" | "daemon",
  args: string[],
  interrupted: AbortSignal,
  env: NodeJS.ProcessEnv = {},
): Promise<Background> {
  const program = { file: process.execPath, args: [distFile("cli.js"), role, ...args], env };
  return launchProgram(role, program, interrupted);
}

/** Returns once the process is ready. If it never is, it is ended, and what it wrote becomes the error. */
export async function launchProgram(
  role: Role,
  { file, args, env, readyText }: Program,
  interrupted: AbortSignal,
): Promise<Background> {
  const size = statSync(logFile(role), { throwIfNoEntry: false })?.size ?? 0;
  if (size > MAX_LOG_BYTES) renameSync(logFile(role), `${logFile(role)}.old`);
  const log = openSync(logFile(role), "a", 0o600);
  const logStart = fstatSync(log).size;
  const child = spawn(file, args, {
    cwd: folder(),
    env: { ...process.env, ...env, HEADRACE_HOME: resolve(homeFolder()) },
    detached: true,
    stdio: ["ignore", log, log, readyText ? "ignore" : "ipc"],
  });
  closeSync(log);
  await once(child, "spawn");
  const pid = child.pid as number;
  const record: Background = { version: 1, role, args, pid, birth: birthOf(pid) ?? "" };
  writeFileSync(recordFile(pid), JSON.stringify(record), { mode: 0o600 });

  const written = () => readFileSync(logFile(role)).subarray(logStart).toString();
  let waiting = true;
  const untilWritten = async (text: string): Promise<void> => {
    while (waiting && !written().includes(text)) await sleep(25);
  };
  const trouble = await Promise.race([
    (readyText ? untilWritten(readyText) : once(child, "message")).then(() => undefined),
    once(child, "exit").then(() => "did not start"),
    whenAborted(interrupted).then(() => "was interrupted"),
    sleep(READY_TIMEOUT_MS, `was not ready after ${READY_TIMEOUT_MS / 1000}s`, { ref: false }),
  ]);
  waiting = false;
  if (trouble === undefined) return record;
  await terminate(record);
  throw new HeadraceError("failed", `${titleOf(role)} ${trouble}.\n${written()}`.trimEnd());
}

export async function terminate(record: Background): Promise<void> {
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    if (!isRunning(record)) break;
    if (signal === "SIGKILL") note(`Warning: ${nameOf(record.role)} did not shut down, and is killed.`);
    try {
      process.kill(record.pid, signal);
    } catch (error) {
      if (systemCodeOf(error) !== "ESRCH") throw error;
    }
    const deadline = performance.now() + SHUTDOWN_TIMEOUT_MS;
    while (isRunning(record) && performance.now() < deadline) await sleep(25);
  }
  if (isRunning(record))
    throw new HeadraceError("failed", `${titleOf(record.role)} (pid ${record.pid}) does not end.`);
  rmSync(recordFile(record.pid), { force: true });
}

function isRunning({ pid, birth }: Background): boolean {
  return birthOf(pid) === birth;
}

/** Returns the process's start time, or nothing if it has ended, even if its parent has yet to collect it. */
function birthOf(pid: number): string | undefined {
  if (process.platform !== "linux") {
    const { stdout } = spawnSync("/bin/ps", ["-o", "state=,lstart=", "-p", String(pid)], {
      encoding: "utf8",
      env: { LC_ALL: "C", TZ: "UTC" },
    });
    return /^[^Z\s]\S*\s+(.+)$/.exec(stdout.trim())?.[1];
  }
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    // The command's name, in brackets, may hold anything. After it come the state and, 19 on, the start time.
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (fields[0] === "Z") return undefined;
    return `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()} ${fields[19]}`;
  } catch {
    return undefined;
  }
}
