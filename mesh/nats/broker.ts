/** Chooses the nats-server binary. */
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { PACKAGED_VERSION, packagedBroker } from "./packaged-broker.ts";

/** Older servers do not understand the configuration that Headrace writes. */
const OLDEST_VERSION = "2.10.0";
const VERSION_TIMEOUT_MS = 30_000;
const REMEDY = `Install nats-server ${PACKAGED_VERSION} or later on PATH, or name it in HEADRACE_NATS_SERVER.`;

interface Candidate {
  file: string;
  /** Undefined if the program did not say. */
  version: string | undefined;
}

let found: Promise<string> | undefined;

/** The path of the server to run: `HEADRACE_NATS_SERVER`, else one on `PATH` that is new enough, else the copy from npm. */
export function findBroker(): Promise<string> {
  found ??= choose();
  return found;
}

async function choose(): Promise<string> {
  const named = process.env.HEADRACE_NATS_SERVER;
  if (named) {
    // The server runs in a folder of its own, where a relative path would mean something else.
    const candidate = await examine(named.includes("/") ? resolve(named) : named);
    if (!candidate.version || isAtLeast(candidate, OLDEST_VERSION)) return candidate.file;
    throw new HeadraceError(
      "failed",
      `HEADRACE_NATS_SERVER cannot be used. ${objection(candidate)} ${REMEDY}`,
    );
  }

  // One that is older than the copy from npm is not preferred to it, since that copy may have written the store.
  const passedOver: Candidate[] = [];
  for (const file of brokersOnPath()) {
    const candidate = await examine(file);
    if (isAtLeast(candidate, PACKAGED_VERSION)) return file;
    passedOver.push(candidate);
  }
  try {
    return await packagedBroker();
  } catch (error) {
    const usable = passedOver.find((candidate) => isAtLeast(candidate, OLDEST_VERSION));
    if (usable) return usable.file;
    const reasons = [...passedOver.map(objection), messageOf(error)].join("\n");
    throw new HeadraceError("failed", `There is no nats-server that Headrace can use. ${REMEDY}\n${reasons}`);
  }
}

function brokersOnPath(): string[] {
  const folders = (process.env.PATH ?? "").split(delimiter).filter(Boolean);
  return [...new Set(folders.map((folder) => resolve(folder, "nats-server")))].filter(existsSync);
}

function examine(file: string): Promise<Candidate> {
  return new Promise<string>((done) => {
    execFile(file, ["--version"], { timeout: VERSION_TIMEOUT_MS }, (_, stdout) => done(stdout));
  }).then(
    (stdout) => ({ file, version: /^nats-server: v?(\d+\.\d+\.\d+)/m.exec(stdout)?.[1] }),
    () => ({ file, version: undefined }),
  );
}

function isAtLeast({ version }: Candidate, least: string): boolean {
  const [have, need] = [(version ?? "0.0.0").split(".").map(Number), least.split(".").map(Number)];
  return (have.map((part, index) => part - (need[index] ?? 0)).find(Boolean) ?? 0) >= 0;
}

function objection({ file, version }: Candidate): string {
  return version
    ? `${file} is version ${version}, which is too old: none before ${OLDEST_VERSION} works.`
    : `${file} does not tell its version when it is run with --version.`;
}
