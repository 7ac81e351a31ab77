/** What the confined programs of one dataflow can see of this machine, and what they inherit. */
import { mkdirSync, readdirSync, realpathSync } from "node:fs";
import { rm } from "node:fs/promises";
import { delimiter, dirname, join, resolve } from "node:path";
import { homeFolder } from "../../mesh/package.ts";
import { cacheVariables } from "../launch/node-cache.ts";
import { describePython, interpreterOf, type Python } from "../launch/python.ts";
import type { Mount } from "./bubblewrap.ts";
import { inheritedWhenConfined, moduleFoldersOf, systemPaths } from "./system-view.ts";

/** Where temporary files go. Unlike the sandbox's /tmp, it is on disk. */
const SCRATCH = "/scratch";
/** Where the dataflow's own cache is shown, so that nothing of Headrace's home has to be. */
const CACHE = "/cache";

/** What all sandboxes of a daemon have in common. */
export interface Surroundings {
  dataFolder: string;
  /** Further folders that must stay hidden, even if they are inside one that a program may see. */
  hidden: string[];
  /** The daemon's own variables. */
  env: NodeJS.ProcessEnv;
  /** The Unix sockets on which nodes reach their daemon and NATS. They are in one folder. */
  gatewaySocket: string;
  natsSocket: string;
}

export class Sandbox {
  readonly surroundings: Surroundings;
  /** It holds the home and the temporary files. Programs never see the folder itself, so they cannot replace those. */
  readonly #folder: string;
  readonly #admitted = new Set<string>();
  #python: Python | undefined;
  #located: Promise<void> | undefined;

  constructor(surroundings: Surroundings, folder: string) {
    this.surroundings = surroundings;
    this.#folder = folder;
  }

  /** Must have resolved before a program that needs Python is started. */
  admitPython(): Promise<void> {
    const { env } = this.surroundings;
    this.#located ??= describePython(interpreterOf(env), env).then((python) => {
      this.#python = python;
      this.admit(python?.paths ?? []);
    });
    return this.#located;
  }

  /** Lets the programs that start from now on read more of the machine's software. */
  admit(paths: string[]): void {
    for (const path of paths) this.#admitted.add(path);
  }

  /** What is left of `env` for a confined program, with its own home and cache. */
  inherited(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
    const kept = inheritedWhenConfined(env);
    const needsPath = this.#python && !kept.VIRTUAL_ENV;
    const path = needsPath ? { PATH: [this.#python?.bin, kept.PATH].join(delimiter) } : {};
    return { ...kept, ...path, ...cacheVariables(CACHE), HOME: join(this.#folder, "home"), TMPDIR: SCRATCH };
  }

  /** `code` is the dataflow's folder. It, the `cache` and the `writable` ones are made if they do not exist. */
  mounts(code: string, cache: string, writable: string[], gpus: boolean): Mount[] {
    const { dataFolder, hidden, env, gatewaySocket } = this.surroundings;
    const own = [code, ...writable, join(this.#folder, "home")];
    const scratch = join(this.#folder, "tmp");
    for (const folder of [...own, scratch, cache]) mkdirSync(folder, { recursive: true, mode: 0o700 });
    // A folder that is used in place may have its packages installed further up.
    const packages = isWithin(code, dataFolder) ? [] : moduleFoldersOf(dirname(code));
    const readable = outermost([...systemPaths(env), ...this.#admitted, ...packages]);
    const secrets = [
      dataFolder,
      ...hidden,
      resolve(homeFolder()),
      ...(env.HEADRACE_SECRETS_DIR ? [resolve(env.HEADRACE_SECRETS_DIR)] : []),
    ];
    const devices = gpus ? readdirSync("/dev").filter((name) => name.startsWith("nvidia")) : [];
    const each = (kind: Mount["kind"], paths: string[]): Mount[] => paths.map((path) => ({ kind, path }));
    return [
      // A host of Python operators makes sockets of its own beside the daemon's.
      ...each("empty", ["/tmp", dirname(gatewaySocket)]),
      ...each("read", [...readable, join(dataFolder, "bin")]),
      ...each("write", own),
      ...each(
        "empty",
        secrets.flatMap((secret) => placesOf(secret, [...readable, ...own])),
      ),
      ...each(
        "device",
        devices.map((name) => join("/dev", name)),
      ),
      { kind: "write", path: SCRATCH, source: scratch },
      { kind: "write", path: CACHE, source: cache },
    ];
  }

  remove(): Promise<void> {
    return rm(this.#folder, { recursive: true, force: true });
  }
}

function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(join(folder, "/"));
}

function outermost(paths: string[]): string[] {
  const unique = [...new Set(paths)];
  return unique.filter((path) => !unique.some((other) => other !== path && isWithin(path, other)));
}

/** The paths at which a folder would show through the visible ones, whatever links lead to either. */
function placesOf(folder: string, visible: string[]): string[] {
  const real = realPathOf(folder);
  return visible.flatMap((path) => {
    const source = realPathOf(path);
    return real && source && isWithin(real, source) ? [join(path, real.slice(source.length))] : [];
  });
}

function realPathOf(path: string): string | undefined {
  try {
    return realpathSync(path);
  } catch {
    return undefined;
  }
}
