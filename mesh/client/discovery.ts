/** How commands find a coordinator that the same user runs on this machine: one private file for each. */
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { HeadraceError } from "../../graph/errors.ts";
import { homeFolder } from "../package.ts";
import { addressesIn, DEFAULT_ADDRESS } from "../system/address.ts";

export interface Access {
  /** One coordinator's, or those of a coordinator and its standbys, separated by commas. */
  address: string;
  token: string;
}

const announcementSchema = z.object({
  version: z.literal(1),
  address: z.string(),
  token: z.string(),
  pid: z.int().positive(),
  /** Whether the coordinator belongs to one `run`. Only dynamic nodes look for such a one. */
  private: z.boolean(),
  since: z.number(),
});
type Announcement = z.infer<typeof announcementSchema>;

/** A token travels in an HTTP header. */
export function checkToken(token: string): string {
  if (/^[!-~]+$/.test(token)) return token;
  throw new HeadraceError("invalid", "A token is made of printable ASCII characters, with no spaces.");
}

const folder = (): string => join(homeFolder(), "coordinators");

/** Returns the file, which the coordinator removes when it ends. */
export function announce(access: Access, isPrivate: boolean): string {
  const announcement: Announcement = {
    version: 1,
    ...access,
    pid: process.pid,
    private: isPrivate,
    since: Date.now(),
  };
  const file = join(folder(), `${encodeURIComponent(access.address)}.json`);
  mkdirSync(folder(), { recursive: true, mode: 0o700 });
  writeFileSync(`${file}.new`, JSON.stringify(announcement), { mode: 0o600 });
  renameSync(`${file}.new`, file);
  return file;
}

/** The live ones, newest first. */
export function localCoordinators(): Announcement[] {
  let names: string[];
  try {
    names = readdirSync(folder()).filter((name) => name.endsWith(".json"));
  } catch {
    return [];
  }
  const found: Announcement[] = [];
  for (const name of names) {
    const file = join(folder(), name);
    try {
      const announcement = announcementSchema.parse(JSON.parse(readFileSync(file, "utf8")));
      if (isAlive(announcement.pid)) found.push(announcement);
      else rmSync(file, { force: true });
    } catch {
      // Another release wrote it, or its coordinator has just removed it.
    }
  }
  return found.sort((a, b) => b.since - a.since);
}

/** Flags first, then the environment, then this user's newest local coordinator. `lastResort` is a token too. */
export function resolveAccess(
  flags: { coordinator?: string; token?: string } = {},
  lastResort?: string,
): Access {
  const given = flags.coordinator || process.env.HEADRACE_COORDINATOR;
  const wanted = given ? addressesIn(given) : undefined;
  const local = localCoordinators().find((candidate) =>
    wanted
      ? wanted.some((address) => candidate.address === address.replace(/^localhost:/, "127.0.0.1:"))
      : !candidate.private,
  );
  const address = wanted?.join(",") ?? local?.address ?? DEFAULT_ADDRESS;
  const token = flags.token || process.env.HEADRACE_TOKEN || local?.token || (wanted && lastResort);
  if (token) return { address, token };
  throw new HeadraceError(
    "unreachable",
    wanted
      ? `No token for the coordinator at ${address}, and you run none there. Set HEADRACE_TOKEN or pass --token.`
      : 'No coordinator is running on this machine. Start one with "headrace up", or name one with --coordinator.',
  );
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
