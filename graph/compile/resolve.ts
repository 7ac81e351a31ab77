/** Gives a node's keys their meaning: one spelling for each, and every default filled in. */

import { HeadraceError } from "../errors.ts";
import { defaultStartTimeoutMs, type GraphNode, type OperatorSpec } from "../graph.ts";
import { at, Origins, type Written, withoutUndefined } from "../parse/written.ts";
import { type Issue, type Path, quote } from "../problems.ts";
import type { Defaults, NodeEntry, OperatorEntry } from "../schema/document.ts";
import { warningsFor } from "../schema/dora-keys.ts";
import { logSettingsOf } from "../schema/log-settings.ts";
import { joinScripts } from "../text/scripts.ts";
import { splitWords } from "../text/words.ts";
import { gitOf } from "./git.ts";
import { type Implementation, implementationOf } from "./implementation.ts";
import { Ports } from "./ports.ts";
import { pythonOf } from "./python.ts";
import { recoveryOf } from "./recovery.ts";
import { bridgeOf } from "./ros2-bridge.ts";

/** An operator, with the id that it has in the graph. */
type Listed = Written<OperatorEntry> & { id: string };

/** One node of a document, resolved. */
export class Resolution {
  readonly node: GraphNode;
  readonly issues: Issue[] = [];
  readonly warnings: Issue[] = [];
  readonly ports: Ports;
  readonly #origins = new Origins();
  readonly #entry: Written<NodeEntry>;
  readonly #defaults: Written<Defaults>;

  constructor(entry: NodeEntry, path: Path, defaults: Defaults) {
    this.#entry = { value: entry, path };
    this.#defaults = { value: defaults, path: [] };
    const deploy = this.#one(at(this.#entry, "deploy"), at(this.#entry, "_unstable_deploy"));
    const own = this.#use(["deploy"], deploy);
    const shared = defaults.deploy ?? defaults._unstable_deploy;
    const directory = this.#one(...this.#places("working-directory"), at(deploy, "working_dir"));
    const resource = (key: "cpus" | "memory" | "gpus" | "gpu_memory") =>
      own?.resources?.[key] ?? shared?.resources?.[key] ?? 0;

    const replicas = this.#use(["replicas"], at(this.#entry, "replicas")) ?? 1;
    const build = this.#use(["build"], this.#one(...this.#places("build")));
    const operators = this.#operatorEntries();
    this.ports = new Ports(this.#origins, this, { replicas, policy: defaults.queue_policy ?? undefined });
    this.#addPorts(operators);
    this.warnings.push(...warningsFor([this.#entry, deploy, ...operators]));
    const custom = at(this.#entry, "custom");
    const network = entry.network ?? defaults.network;
    const startTimeout = this.#one(at(this.#entry, "start_timeout"), at(this.#entry, "startup_timeout"));
    const startTimeoutMs = startTimeout?.value ?? defaults.start_timeout;

    this.#use<unknown>(["durable"], at(this.#entry, "durable") ?? at(this.#entry, "restart_policy"));
    this.#use(["python"], at(this.#entry, "python"));
    this.#use(["healthCheckMs"], at(this.#entry, "health_check_timeout"));
    this.node = withoutUndefined({
      id: this.#use(["id"], at(this.#entry, "id")) ?? entry.id,
      ...this.#program(operators),
      deadlineMs: entry.deadline ?? undefined,
      env: Object.fromEntries(this.#envLayers().flatMap((layer) => Object.entries(layer.value))),
      build: joinScripts([build, ...operators.map(({ value }) => value.build)]),
      python: pythonOf(entry),
      git: gitOf(this.#entry, this.issues),
      workingDirectory: this.#use(["workingDirectory"], directory) ?? shared?.working_dir ?? undefined,
      params: entry.params ?? {},
      inputs: this.ports.inputs,
      outputs: this.ports.outputs,
      ...logSettingsOf([...(custom ? [custom] : []), this.#entry, ...operators], this.#origins, this.issues),
      replicas,
      ...recoveryOf(entry, defaults),
      preload: this.#use(["preload"], at(this.#entry, "preload")) || undefined,
      cpuAffinity: entry.cpu_affinity ?? undefined,
      startTimeoutMs: startTimeoutMs ?? defaultStartTimeoutMs,
      startTimeoutGiven: startTimeoutMs === defaultStartTimeoutMs || undefined,
      connects: startTimeout && this.ports.inputs.length + this.ports.outputs.length === 0 ? true : undefined,
      network: network === true ? "all" : network || undefined,
      deploy: withoutUndefined({
        isolation: defaults.isolation === "strict" ? defaults.isolation : undefined,
        machine: own?.machine ?? shared?.machine ?? undefined,
        labels: { ...shared?.labels, ...own?.labels },
        resources: withoutUndefined({
          cpus: resource("cpus"),
          memory: resource("memory"),
          gpus: resource("gpus"),
          gpuMemory: resource("gpu_memory") || undefined,
        }),
      }),
    });
  }

  /** Whether any key names a program. Without one the node is resolved as dynamic, so that checks can go on. */
  get hasProgram(): boolean {
    return (
      this.node.program.kind === "ros2" ||
      this.node.operators !== undefined ||
      this.#origins.find(["program", "path"]) !== undefined
    );
  }

  /** Where the value at a path in the resolved node was written. */
  originOf(path: Path): Omit<Issue, "message"> {
    if (path[0] === "env") {
      const name = String(path[1]);
      const layer = this.#envLayers().findLast(({ value }) => Object.hasOwn(value, name));
      if (layer) return { path: [...layer.path, name] };
    }
    return this.#origins.find(path) ?? { path: this.#entry.path };
  }

  #operatorEntries(): Listed[] {
    const sole = at(this.#entry, "operator");
    const list = at(this.#entry, "operators");
    if (!list) return sole ? [{ ...sole, id: "" }] : [];
    if (sole)
      this.#report(sole.path, `it has both "operator" and "operators". List them all under "operators".`);
    return list.value.map((value, index) => ({ value, path: [...list.path, index], id: value.id }));
  }

  #addPorts(operators: Listed[]): void {
    const own = {
      inputs: this.#one(...this.#places("inputs")),
      outputs: this.#one(...this.#places("outputs")),
      queries: at(this.#entry, "queries"),
      queryables: at(this.#entry, "queryables"),
      input_types: at(this.#entry, "input_types"),
      output_types: at(this.#entry, "output_types"),
    };
    if (operators.length === 0) this.ports.add("", own);
    for (const operator of operators) {
      this.ports.add(operator.id, {
        inputs: at(operator, "inputs"),
        outputs: at(operator, "outputs"),
        queries: at(operator, "queries"),
        queryables: at(operator, "queryables"),
        input_types: at(operator, "input_types"),
        output_types: at(operator, "output_types"),
      });
      if (operator.id === "") this.ports.aliases.push("op", operator.value.id ?? "op");
    }
    if (operators.length === 0) return;
    for (const stray of [...Object.values(own), at(this.#entry, "params"), this.#checksum()]) {
      if (!stray) continue;
      const message = `${quote(String(stray.path.at(-1)))} belongs to no operator. Move it under the one that it is for.`;
      this.issues.push({ path: stray.path, inKey: true, message });
    }
  }

  #program(operators: Listed[]): Pick<GraphNode, "program" | "args" | "operators"> {
    const { program, args } = this.#command();
    const written = this.#origins.find(["program", "path"]);
    const entry = this.#entry.value;
    const ros2 = at(this.#entry, "ros2");
    if (ros2) {
      const rival = written ?? operators[0] ?? at(this.#entry, "args");
      if (rival)
        this.#report(rival.path, `"ros2" is the node's program, so it can have no other. Remove this.`);
      if ((entry.replicas ?? 1) > 1)
        this.#report(
          [...this.#entry.path, "replicas"],
          "a bridge runs as one replica, since each would get every ROS message.",
        );
      return {
        program: { kind: "ros2", settings: bridgeOf(entry.id, ros2, this.ports, this.issues) },
        args: [],
      };
    }
    if (operators.length > 0) {
      if (written && program.kind === "path") {
        this.#report(
          written.path,
          `Headrace runs its operators, so it can have no "path" but "dynamic". Remove it.`,
        );
      }
      const specs = operators.map((operator, index) => {
        this.#use(["operators", index], operator);
        const file = implementationOf(operator, this.issues);
        if (!file) {
          const message = `the operator names no file. Give it "path", "python", "shared-library" or "wasm".`;
          this.#report(operator.path, message);
        }
        // With a stand-in for a missing file, checks can go on.
        const implementation = this.#use(["operators", index, "path"], file) ?? { path: "missing" };
        return specOf(operator.id, implementation, operator.value, entry.deadline);
      });
      return {
        program: { kind: written && program.kind === "dynamic" ? "dynamic" : "host" },
        args,
        operators: specs,
      };
    }
    const sha256 = this.#checksum();
    if (program.kind !== "path") {
      if (sha256 && written)
        this.#report(sha256.path, `it is dynamic, so "sha256" has no file to check. Remove it.`);
      return { program, args };
    }
    if (!program.path.startsWith("builtin:"))
      return { program: withoutUndefined({ ...program, sha256: sha256?.value }), args };
    if (written) this.#origins.set(["operators", 0, "path"], written);
    const { params } = entry;
    const spec = specOf("", { path: program.path }, { params, sha256: sha256?.value }, entry.deadline);
    return { program: { kind: "host" }, args, operators: [spec] };
  }

  #checksum(): Written<string> | undefined {
    return this.#one(at(this.#entry, "sha256"), at(this.#entry, "path_sha256"));
  }

  #command(): Pick<GraphNode, "program" | "args"> {
    // Beside `path`, dora's `source` says where the code comes from, and `Local` is its default.
    const sources = this.#places("source").filter((source) => source.value !== "Local");
    const run = at(at(this.#entry, "custom"), "run");
    const program = this.#one(...this.#places("path"), ...sources, run);
    const args = this.#one(...this.#places("args"));
    this.#use(["program", "path"], program);
    this.#use(["args"], args);

    if (program?.value === "shell") {
      const line = typeof args?.value === "string" ? args.value : "";
      if (!line) this.#report(program.path, `"path: shell" needs its command line in "args", as text.`);
      return { program: { kind: "path", path: "sh" }, args: ["-c", line] };
    }
    const [path = "", ...leading] = run && program === run ? this.#words(run) : [program?.value ?? "dynamic"];
    return {
      program: path === "dynamic" ? { kind: "dynamic" } : { kind: "path", path },
      args: [...leading, ...(args ? this.#words(args) : [])],
    };
  }

  #words({ value, path }: Written<string | string[]>): string[] {
    try {
      return typeof value === "string" ? splitWords(value) : value;
    } catch (error) {
      if (!(error instanceof HeadraceError)) throw error;
      this.#report(path, `${quote(String(path.at(-1)))}: ${error.message}`);
      return [];
    }
  }

  /** The mappings of variables, each overriding those before it. */
  #envLayers(): Written<Record<string, string>>[] {
    const keys = [at(this.#defaults, "env"), ...this.#places("envs"), ...this.#places("env")];
    return keys.flatMap((key) => {
      if (!key) return [];
      const { value, path } = key;
      if (!Array.isArray(value)) return { value, path };
      return value.map((item, index) => ({ value: item, path: [...path, index] }));
    });
  }

  /** A key's values under `custom` and on the node itself. */
  #places<Key extends keyof NodeEntry & keyof NonNullable<NodeEntry["custom"]>>(key: Key) {
    const places = [at(at(this.#entry, "custom"), key), at(this.#entry, key)];
    return places.filter((place) => place !== undefined) as Written<NonNullable<NodeEntry[Key]>>[];
  }

  /** The one spelling that was used. Two are an error: picking either would lose the other silently. */
  #one<Value>(...spellings: (Written<Value> | undefined)[]): Written<Value> | undefined {
    const [first, ...others] = spellings.filter((spelling) => spelling !== undefined);
    const name = ({ path }: Written<Value>) => quote(path.slice(this.#entry.path.length).join("."));
    for (const other of others) {
      if (first)
        this.#report(other.path, `${name(first)} and ${name(other)} mean the same. Keep one of them.`);
    }
    return first;
  }

  #use<Value>(target: Path, written: Written<Value> | undefined): Value | undefined {
    if (written) this.#origins.set(target, { path: written.path });
    return written?.value;
  }

  #report(path: Path, message: string): void {
    this.issues.push({ path, message });
  }
}

function specOf(
  id: string,
  implementation: Implementation,
  entry: OperatorEntry,
  nodeDeadlineMs: number | null | undefined,
): OperatorSpec {
  return withoutUndefined({
    id,
    ...implementation,
    sha256: entry.sha256 ?? undefined,
    params: entry.params ?? {},
    priority: entry.priority ?? 0,
    deadlineMs: entry.deadline ?? nodeDeadlineMs ?? undefined,
  });
}
