/** The descendants of the processes that the suite started. Nothing else is ever signalled. */
import { readdirSync, readFileSync } from "node:fs";
import { isAlive } from "../harness/index.ts";

export interface Member {
  pid: number;
  parent: number;
  name: string;
  /** Tells it from a later process with the same pid. */
  startedAt: string;
}

function inspect(pid: number): Member | undefined {
  try {
    const [, name, rest] = /\((.*)\) (.*)/s.exec(readFileSync(`/proc/${pid}/stat`, "utf8"));
    const fields = rest.split(" ");
    return { pid, name, parent: Number(fields[1]), startedAt: fields[19] };
  } catch {
    return undefined;
  }
}

const isRunning = ({ pid, startedAt }: Member) => inspect(pid)?.startedAt === startedAt && isAlive(pid);

export class Descendants {
  readonly #seen = new Map<string, Member>();

  /** The process itself, then its descendants. None if it has ended. */
  of(root: number): Member[] {
    const all = readdirSync("/proc").flatMap(
      (entry) => (/^\d+$/.test(entry) && inspect(Number(entry))) || [],
    );
    const found = all.filter(({ pid, parent }) => pid === root && parent === process.pid);
    for (const { pid } of found) found.push(...all.filter(({ parent }) => parent === pid));
    for (const member of found) this.#seen.set(`${member.pid}/${member.startedAt}`, member);
    return found.filter(isRunning);
  }

  /** Of all that it has ever found. */
  get survivors(): Member[] {
    return [...this.#seen.values()].filter(isRunning);
  }

  get size(): number {
    return this.#seen.size;
  }
}

export function signal(members: Member[], name: NodeJS.Signals): void {
  for (const { pid } of members.filter(isRunning)) {
    try {
      process.kill(pid, name);
    } catch {
      // It has just ended.
    }
  }
}
