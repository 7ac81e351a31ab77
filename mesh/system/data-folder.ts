/** A coordinator's or daemon's data folder: private to its user, and used by one process at a time. */
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";

/** Locks the folder, and returns the function that unlocks it. A coordinator and a daemon may share one. */
export function claimFolder(folder: string, role: "coordinator" | "daemon"): () => void {
  const lock = join(folder, `${role}.lock`);
  const take = (): void => writeFileSync(lock, identify(process.pid) ?? "", { flag: "wx", mode: 0o600 });
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    take();
  } catch (error) {
    if (systemCodeOf(error) !== "EEXIST" || (error as NodeJS.ErrnoException).path !== lock) {
      throw new HeadraceError("failed", `Cannot use ${folder} as a data folder: ${messageOf(error)}`);
    }
    const holder = readFileSync(lock, "utf8");
    const pid = Number.parseInt(holder, 10);
    if (pid > 0 && identify(pid) === holder) {
      const advice = `Give each ${role} its own --data-dir.`;
      throw new HeadraceError("conflict", `Another ${role} (process ${pid}) is using ${folder}. ${advice}`);
    }
    rmSync(lock, { force: true });
    take();
  }
  return () => rmSync(lock, { force: true });
}

/** Names a live process, with its start time where the system tells it, since process ids are reused. */
function identify(pid: number): string | undefined {
  try {
    process.kill(pid, 0);
    if (process.platform !== "linux") return String(pid);
    const fields = readFileSync(`/proc/${pid}/stat`, "latin1")
      .replace(/^.*\) /s, "")
      .split(" ");
    return fields[0] === "Z" ? undefined : `${pid} ${fields[19]}`;
  } catch {
    return undefined;
  }
}
