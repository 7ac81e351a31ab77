/** Runs a nats-server, and starts it again on the same ports if it dies. */

import { chmod, mkdir, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { HeadraceError, messageOf } from "../../graph/errors.ts";
import { Mutex } from "../system/mutex.ts";
import { describeExit, type ManagedProcess, spawnManaged } from "../system/process-reaper.ts";
import { findBroker } from "./broker.ts";

/** -1 asks for any free port. */
export type Ports<Kind extends string> = Record<Kind, number>;

export interface ServerOptions<Kind extends string> {
  /** Private to the server. Paths in its configuration are relative to it, so no user's text is written there. */
  folder: string;
  /** The kinds are the server's own words: `client`, `route` and `leafnode`. */
  ports: Ports<Kind>;
  configuration(ports: Ports<Kind>): object;
  /** It only passes messages on. With so small a heap, Go would otherwise collect garbage after every few megabytes. */
  relays?: boolean;
  /** The files that the configuration names. */
  files?(): Record<string, string> | Promise<Record<string, string>>;
  log(line: string): void;
}

const START_TIMEOUT_MS = 30_000;
const RELOAD_TIMEOUT_MS = 10_000;
/** How many of its last complaints are shown when a server does not start. */
const SHOWN_COMPLAINTS = 8;

export class NatsServer<Kind extends string> {
  readonly ports: Ports<Kind>;
  readonly #options: ServerOptions<Kind>;
  #process: ManagedProcess | undefined;
  #running = false;
  #closed = false;
  /** One that has not begun serves all who ask meanwhile. */
  #nextReload: Promise<void> | undefined;
  #onReload: (failure?: string) => void = () => {};
  /** Starts and reloads happen one at a time. */
  readonly #mutex = new Mutex();

  private constructor(options: ServerOptions<Kind>) {
    this.#options = options;
    this.ports = { ...options.ports };
  }

  static async start<Kind extends string>(options: ServerOptions<Kind>): Promise<NatsServer<Kind>> {
    await mkdir(options.folder, { recursive: true });
    await chmod(options.folder, 0o700);
    const server = new NatsServer(options);
    await server.#launch();
    return server;
  }

  /** Applies a changed configuration, keeping the connections. A server that is down will start with it. */
  reload(): Promise<void> {
    this.#nextReload ??= this.#inTurn(async () => {
      this.#nextReload = undefined;
      await this.#writeConfiguration();
      if (!this.#running) return;
      const failure = await new Promise<string | undefined>((resolve) => {
        const limit = setTimeout(resolve, RELOAD_TIMEOUT_MS, "It did not take up its new configuration.");
        this.#onReload = (outcome) => {
          clearTimeout(limit);
          resolve(outcome);
        };
        this.#process?.signal("SIGHUP");
      });
      if (failure) throw new HeadraceError("unreachable", `nats-server: ${failure}`);
    });
    return this.#nextReload;
  }

  /** For a change that a reload cannot apply. */
  restart(): void {
    this.#process?.signal("SIGKILL");
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#onReload();
    await this.#mutex.run(() => {});
    const limit = setTimeout(() => this.#process?.signal("SIGKILL"), 5000);
    this.#process?.signal("SIGINT");
    await this.#process?.exited;
    clearTimeout(limit);
  }

  #inTurn(step: () => Promise<void>): Promise<void> {
    return this.#mutex.run(() => (this.#closed ? undefined : step()));
  }

  async #writeConfiguration(): Promise<void> {
    const { folder, files, configuration } = this.#options;
    const all = { ...(await files?.()), "nats.conf": JSON.stringify(configuration(this.ports), null, 2) };
    for (const [name, text] of Object.entries(all)) {
      // A full disk must not leave half a file in the place of a whole one.
      await writeFile(join(folder, `${name}.new`), text, { mode: 0o600 });
      await rename(join(folder, `${name}.new`), join(folder, name));
    }
  }

  async #launch(): Promise<void> {
    await this.#writeConfiguration();
    const broker = await findBroker();
    const { folder: cwd, relays } = this.#options;
    const server = spawnManaged(broker, ["--config", "nats.conf"], {
      cwd,
      env: relays ? { GOGC: "400" } : {},
    });
    this.#process = server;

    const awaited = new Set(["ready", ...Object.keys(this.ports)]);
    let complaint = "";
    const complaints: string[] = [];
    const complain = (line: string): void => {
      complaint = line.replace(/^.*?\[[A-Z]{3}\] /, "").trim();
      if (complaint && complaints.push(complaint) > SHOWN_COMPLAINTS) complaints.shift();
    };
    // The server logs to standard error, but a script that stands in its place may not.
    createInterface(server.child.stdout as Readable).on("line", complain);
    const ready = new Promise<undefined>((resolve) => {
      createInterface(server.child.stderr as Readable).on("line", (line) => {
        const [, kind, port] = /Listening for (\w+) connections on .*:(\d+)$/.exec(line) ?? [];
        if (kind && awaited.delete(kind)) this.ports[kind as Kind] = Number(port);
        if (line.endsWith("Server is ready")) awaited.delete("ready");
        if (!line.includes("[INF]")) complain(line);
        if (line.includes("Reloaded server configuration")) this.#onReload();
        if (line.includes("Failed to reload")) this.#onReload(complaint);
        if (line.includes("[FTL]") && this.#running) this.#options.log(`nats-server: ${complaint}`);
        if (awaited.size === 0) resolve(undefined);
      });
    });
    const limit = setTimeout(() => server.signal("SIGKILL"), START_TIMEOUT_MS);
    const exit = await Promise.race([ready, server.exited]);
    clearTimeout(limit);
    if (exit) {
      const said = complaints.join("\n");
      const code = said.includes("address already in use") ? "conflict" : "failed";
      throw new HeadraceError(code, `nats-server (${broker}) ${describeExit(exit)}. ${said}`.trim());
    }
    this.#running = true;
    void server.exited.then((exit) => this.#restartAfterExit(describeExit(exit)));
  }

  async #restartAfterExit(cause: string): Promise<void> {
    this.#running = false;
    this.#onReload();
    if (!this.#closed) this.#options.log(`nats-server ${cause}; starting it again.`);
    while (!this.#closed && !this.#running) {
      await this.#inTurn(() => this.#launch()).catch((error) => {
        this.#options.log(messageOf(error));
        return sleep(1000);
      });
    }
  }
}
