/** Gives a node's keys their meaning: one spelling for each, and every default filled in. */
import type { Defaults, InputEntry, NodeEntry } from "./document.ts";
import { HeadraceError } from "./errors.ts";
import type { GraphNode, Input } from "./graph.ts";
import { type Issue, type Path, quote } from "./problems.ts";
import { splitWords } from "./words.ts";

const defaultQueueSizes = { backpressure: 1024, drop_oldest: 10, pull: 1024 };
const defaultStartTimeoutMs = 30_000;

/** A value, and its path from the top of the document. */
interface Written<Value> {
  value: Value;
  path: Path;
}

/** One node of a document, resolved. */
export class Resolution {
  readonly node: GraphNode;
  readonly issues: Issue[] = [];
  readonly warnings: Issue[] = [];
  readonly #origins = new Map<string, Omit<Issue, "message">>();
  readonly #entry: Written<NodeEntry>;
  readonly #defaults: Written<Defaults>;

  constructor(entry: NodeEntry, path: Path, defaults: Defaults) {
    this.#entry = { value: entry, path };
    this.#defaults = { value: defaults, path: [] };
    const deploy = this.#one(at(this.#entry, "deploy"), at(this.#entry, "_unstable_deploy"));
    const own = this.#use(["deploy"], deploy);
    const shared = defaults.deploy ?? defaults._unstable_deploy;
    const directory = this.#one(...this.#places("working-directory"), at(deploy, "working_dir"));
    const resource = (key: "cpus" | "memory" | "gpus") =>
      own?.resources?.[key] ?? shared?.resources?.[key] ?? 0;

    this.node = withoutUndefined({
      id: this.#use(["id"], at(this.#entry, "id")) ?? entry.id,
      ...this.#command(),
      env: Object.fromEntries(this.#envLayers().flatMap((layer) => Object.entries(layer.value))),
      build: this.#use(["build"], this.#one(...this.#places("build"))),
      workingDirectory: this.#use(["workingDirectory"], directory) ?? shared?.working_dir ?? undefined,
      params: entry.params ?? {},
      inputs: this.#inputs(),
      outputs: this.#use(["outputs"], this.#one(...this.#places("outputs"))) ?? [],
      sendStdoutAs: this.#use(["sendStdoutAs"], this.#one(...this.#places("send_stdout_as"))),
      replicas: 1,
      cpuAffinity: entry.cpu_affinity ?? undefined,
      startTimeoutMs: entry.start_timeout ?? defaults.start_timeout ?? defaultStartTimeoutMs,
      deploy: withoutUndefined({
        machine: own?.machine ?? shared?.machine ?? undefined,
        labels: { ...shared?.labels, ...own?.labels },
        resources: { cpus: resource("cpus"), memory: resource("memory"), gpus: resource("gpus") },
      }),
    });
  }

  /** Whether any key names a program. Without one the node is resolved as dynamic, so that checks can go on. */
  get hasProgram(): boolean {
    return this.#origins.has(JSON.stringify(["program", "path"]));
  }

  /** Where the value at a path in the resolved node was written. */
  originOf(path: Path): Omit<Issue, "message"> {
    if (path[0] === "env") {
      const name = String(path[1]);
      const layer = this.#envLayers().findLast(({ value }) => Object.hasOwn(value, name));
      if (layer) return { path: [...layer.path, name] };
    }
    for (let length = path.length; length > 0; length--) {
      const origin = this.#origins.get(JSON.stringify(path.slice(0, length)));
      if (origin) return { ...origin, path: [...origin.path, ...path.slice(length)] };
    }
    return { path: this.#entry.path };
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

  #inputs(): Input[] {
    const inputs = this.#one(...this.#places("inputs"));
    if (!inputs) return [];
    return Object.entries(inputs.value).map(([id, written], index) => {
      const path = [...inputs.path, id];
      this.#origins.set(JSON.stringify(["inputs", index, "id"]), { path, inKey: true });
      // In the short form there is no `source` key, and the path ends at the value, as it should.
      this.#use(["inputs", index], { value: written, path });
      return { id, ...this.#queue("source" in written ? written : { source: written }, path) };
    });
  }

  #queue({ source, queue_size: size, queue_policy: stated }: InputEntry, path: Path): Omit<Input, "id"> {
    if (source.kind === "timer") {
      if ((size ?? 1) > 1 || stated === "backpressure") {
        this.warnings.push({
          path,
          message: "timer ticks never pile up, so these queue settings do nothing.",
        });
      }
      return { source, policy: "drop_oldest", queueSize: 1 };
    }
    const policy = stated ?? this.#defaults.value.queue_policy ?? (size ? "drop_oldest" : "backpressure");
    return { source, policy, queueSize: size ?? defaultQueueSizes[policy] };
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
    if (written) this.#origins.set(JSON.stringify(target), { path: written.path });
    return written?.value;
  }

  #report(path: Path, message: string): void {
    this.issues.push({ path, message });
  }
}

function at<Parent, Key extends keyof Parent & string>(
  parent: Written<Parent> | undefined,
  key: Key,
): Written<NonNullable<Parent[Key]>> | undefined {
  const value = parent?.value[key];
  return parent && value !== undefined && value !== null ? { value, path: [...parent.path, key] } : undefined;
}

/** So that a graph equals its own copy through JSON. */
function withoutUndefined<Value extends object>(value: Value): Value {
  return Object.fromEntries(Object.entries(value).filter(([, held]) => held !== undefined)) as Value;
}
