/** Runs the hooks of a dataflow's plugins, in a process of their own, for a command that stays until the end. */
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import type { Client } from "../../mesh/client/client.ts";
import type { Access } from "../../mesh/client/discovery.ts";
import { distFile, loaderFlags } from "../../mesh/package.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import { note } from "../terminal/output.ts";

const END_LIMIT_MS = 30_000;

export type ToRunner = { access: Access; first: DataflowStatus };
export type FromRunner = { hooked: string[] } | { error: string };

export class HookProcess {
  readonly #child: ChildProcess;
  /** Resolves once the process has ended: to the reason, if it failed. */
  readonly #ended: Promise<string | undefined>;
  readonly #hooked: Promise<string[]>;
  #error: string | undefined;

  private constructor(plugins: string[], folder: string, json: boolean) {
    const { HEADRACE_TOKEN: _, ...env } = process.env;
    const child = fork(distFile("hook-runner.js"), [resolve(folder), ...plugins], {
      execArgv: loaderFlags(),
      cwd: folder,
      env,
      stdio: ["ignore", json ? 2 : 1, 2, "ipc"],
    });
    this.#child = child;
    const kill = (): void => void child.kill("SIGKILL");
    process.on("exit", kill);
    this.#ended = once(child, "close").then(([code, signal]) => {
      process.off("exit", kill);
      return code === 0
        ? undefined
        : (this.#error ?? `The plugins' process ended with ${signal ?? `code ${code}`}.`);
    });
    this.#hooked = new Promise((resolve, reject) => {
      child.on("message", (message: FromRunner) => {
        if ("error" in message) this.#error ??= message.error;
        else resolve(message.hooked);
      });
      this.#ended.then(
        (cause) => reject(new HeadraceError("failed", cause ?? "A plugin exited as it was loaded.")),
        reject,
      );
    });
  }

  /** Undefined if no plugin has hooks. With `json`, what they print goes to standard error. */
  static async load({ plugins }: Graph, folder: string, json = false): Promise<HookProcess | undefined> {
    if (!plugins?.length) return undefined;
    const hooks = new HookProcess(plugins, folder, json);
    if ((await hooks.#hooked).length > 0) return hooks;
    hooks.close();
    return undefined;
  }

  /** For a command that will not stay. The plugins may need packages that only the machines install. */
  static async warnUnused(graph: Graph, folder: string): Promise<void> {
    const advice = 'Hooks run only under "headrace run" and "headrace start --attach".';
    const hooks = await HookProcess.load(graph, folder, true).catch((error) =>
      note(`Warning: ${error.message} ${advice}`),
    );
    if (!hooks) return;
    hooks.close();
    note(`Warning: the hooks of "${(await hooks.#hooked).join('", "')}" will not run. ${advice}`);
  }

  close(): void {
    this.#child.kill("SIGKILL");
  }

  /** Returns the final status once the hooks have finished too. If one fails, the dataflow is stopped, and this throws. */
  async accompany(
    client: Client,
    first: DataflowStatus,
    ending: Promise<DataflowStatus>,
  ): Promise<DataflowStatus> {
    this.#child.send({ access: client.access, first } satisfies ToRunner, () => {});
    void this.#ended
      .then((cause) => (cause === undefined ? undefined : client.stop(first.id)))
      .catch(() => {});
    let timer: NodeJS.Timeout | undefined;
    try {
      const last = await ending;
      timer = setTimeout(() => {
        this.#error ??= `A plugin's hook had not returned ${END_LIMIT_MS / 1000}s after the dataflow ended.`;
        this.close();
      }, END_LIMIT_MS);
      const cause = await this.#ended;
      if (cause === undefined) return last;
      throw new HeadraceError("failed", last.error === null ? cause : `${last.error}\n${cause}`);
    } finally {
      clearTimeout(timer);
      this.close();
    }
  }
}
