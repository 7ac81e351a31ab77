/** Short ways to write a dataflow, run it on a test cluster, and read what its nodes printed. */
import { join } from "node:path";
import { expect } from "vitest";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import type { LogEntry } from "../../mesh/protocol/logs.ts";
import type { Cluster } from "./cluster.ts";
import { project } from "./project.ts";

const IMPORTS = `
import { setTimeout as sleep } from "node:timers/promises";
import { Node } from "headrace";
const say = (value) => console.log(JSON.stringify(value));
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
`;

/**
 * Besides the keys of the file, a node may have `code`, which runs with `node`, `say`, `sleep` and `block` at
 * hand; `before`, which runs before it connects; and `on`, its machine.
 */
export type Nodes = Record<string, { code?: string; before?: string; on?: string; [key: string]: unknown }>;

export function flow(nodes: Nodes, top: object = {}, files: Parameters<typeof project>[0] = {}): string {
  const sources = {};
  const entries = Object.entries(nodes).map(([id, { code, before = "", on, ...keys }], index) => {
    const path = `node${index}.ts`;
    if (code !== undefined) sources[path] = `${IMPORTS}${before}\nconst node = await Node.init();\n${code}\n`;
    return { id, ...(code !== undefined && { path }), ...(on && { deploy: { machine: on } }), ...keys };
  });
  return join(project({ "flow.yml": { ...top, nodes: entries }, ...sources, ...files }), "flow.yml");
}

let started = 0;

export class Flow {
  readonly name = `flow-${++started}`;
  readonly #cluster: Cluster;

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  static async start(cluster: Cluster, file: string): Promise<Flow> {
    const running = new Flow(cluster);
    const { code, stderr } = await cluster.cli(["start", file, "--name", running.name]);
    expect(code, stderr).toBe(0);
    return running;
  }

  /** Starts it, and expects it to finish. */
  static async finish(cluster: Cluster, file: string): Promise<Flow> {
    const running = await Flow.start(cluster, file);
    expect(await running.ended()).toMatchObject({ state: "finished", error: null });
    return running;
  }

  /** Tests poll this and `said`, so they spare themselves a process for each call where they can. */
  status(): Promise<DataflowStatus> {
    return this.#cluster.remote ? this.#json("status") : this.#cluster.client.status(this.name);
  }

  ended(): Promise<DataflowStatus> {
    return this.#json("wait");
  }

  stop(...flags: string[]): Promise<DataflowStatus> {
    return this.#json("stop", ...flags);
  }

  /** What the node has passed to `say`. */
  async said(node: string) {
    return (await this.lines(node)).map((text) => JSON.parse(text));
  }

  async lines(node: string, stream: LogEntry["stream"] = "stdout"): Promise<string[]> {
    return (await this.#logs(node)).filter((entry) => entry.stream === stream).map(({ text }) => text);
  }

  async #logs(node: string): Promise<LogEntry[]> {
    if (this.#cluster.remote) {
      const { stdout } = await this.#cluster.cli(["logs", this.name, node, "--json"]);
      return stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
    }
    const entries: LogEntry[] = [];
    for (let cursor = {}; ; ) {
      const page = await this.#cluster.client.logs(this.name, { node, cursor });
      if (page.entries.length === 0) return entries.sort((a, b) => a.time - b.time);
      entries.push(...page.entries);
      cursor = page.cursor;
    }
  }

  async #json(command: string, ...args: string[]) {
    const { stdout, stderr } = await this.#cluster.cli([command, this.name, ...args, "--json"]);
    if (stdout === "") throw new Error(`"${command}" printed nothing: ${stderr}`);
    return JSON.parse(stdout);
  }
}

/** A node that sends the numbers from 0 up to `count` on `out`. */
export const counter = (count: number) => ({
  outputs: ["out"],
  code: `for (let n = 0; n < ${count}; n++) await node.send("out", n);`,
});

/** A node that fails unless it gets the numbers from 0 up, and says how many it got. */
export const checker = (source: string | object, perMessage = "") => ({
  inputs: { in: source },
  code: `
    let count = 0;
    for await (const event of node) {
      if (event.type !== "input") continue;
      if (event.value !== count) throw new Error("got the " + typeof event.value + " " + event.value + " in place of " + count);
      count++;
      ${perMessage}
    }
    say(count);`,
});

/** A file whose default export is this expression, with the operator functions and `z` at hand. */
export const operatorFile = (expression: string, before = "") => `
  import { setTimeout as sleep } from "node:timers/promises";
  import { operator, sink, source, vertex } from "headrace";
  import { z } from "zod";
  const say = (value) => console.log(JSON.stringify(value));
  ${before}
  export default ${expression};`;

/** Like `flow`, but a node's `op` is an operator's expression. */
export function operatorFlow(nodes: Nodes, top: object = {}, files: Record<string, string> = {}): string {
  const sources = { ...files };
  const entries = Object.entries(nodes).map(([id, { op, ...keys }]) => {
    if (op === undefined) return [id, keys];
    sources[`${id}.ts`] = operatorFile(String(op));
    return [id, { path: `${id}.ts`, ...keys }];
  });
  return flow(Object.fromEntries(entries), top, sources);
}

export const resultsOf = ({ results }: DataflowStatus, node: string) =>
  results.filter((result) => result.node === node).map(({ value }) => value);

/** A sink whose result is all that it got. */
export const collector =
  "sink({ init: () => [], process: (record, ctx) => ctx.state.push(record), finish: (ctx) => ctx.state })";
