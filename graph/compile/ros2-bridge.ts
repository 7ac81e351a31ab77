/** Matches a node's `ros2` with its ports, and makes the settings that the bridge's program reads. */
import type { z } from "zod";
import { type Written, withoutUndefined } from "../parse/written.ts";
import { type Issue, type Path, quote } from "../problems.ts";
import type { QosEntry, Ros2Entry, TopicEntry } from "../schema/ros2-keys.ts";
import { didYouMean } from "../text/suggest.ts";
import type { Ports } from "./ports.ts";

type Settings = Record<string, z.core.util.JSONType>;
type Side = "input" | "output" | "query" | "queryable";

const ERROR_OUTPUT = "error";
const DEFAULT_TIMEOUT_MS = 10_000;

/** For each thing that a bridge can be for, the keys that it needs and those that it may have. */
const FORMS = {
  topic: { needs: ["message_type"], takes: ["direction"] },
  topics: { needs: [], takes: [] },
  service: { needs: ["service_type", "role"], takes: ["timeout"] },
  action: { needs: ["action_type", "role"], takes: ["timeout"] },
} satisfies Record<string, Record<"needs" | "takes", (keyof Ros2Entry)[]>>;

export function bridgeOf(id: string, written: Written<Ros2Entry>, ports: Ports, issues: Issue[]): Settings {
  const { value } = written;
  const claims = new Claims(ports, written.path, issues);
  const form = formOf(value, claims);
  if (!form) return {};
  const settings = {
    nodeName: value.node_name ?? id.replace(/\W/g, "_").replace(/^\d/, "_$&"),
    namespace: value.namespace ?? "/",
    timeoutMs: value.timeout ?? DEFAULT_TIMEOUT_MS,
    ...(form === "service" ? { service: serviceOf(value, claims) } : {}),
    ...(form === "action" ? { action: actionOf(value, claims) } : {}),
    ...(form === "topic" || form === "topics" ? { topics: topicsOf(value, claims) } : {}),
    reportsErrors: claims.optional("output", ERROR_OUTPUT),
  };
  claims.refuseTheRest();
  return settings as Settings;
}

function formOf(value: Ros2Entry, claims: Claims): keyof typeof FORMS | undefined {
  const given = Object.keys(value).filter((key) => value[key as keyof Ros2Entry] != null);
  const [form, other] = given.filter((key) => key in FORMS) as (keyof typeof FORMS)[];
  if (!form || other) {
    claims.report(
      `"ros2" needs exactly one of "topic", "topics", "service" and "action". Use a node for each.`,
    );
    return undefined;
  }
  const { needs, takes } = FORMS[form];
  const allowed: string[] = [form, ...needs, ...takes, "namespace", "node_name", "qos"];
  const missing = needs.filter((key) => !given.includes(key));
  for (const key of missing) claims.report(`${quote(form)} needs ${quote(key)} beside it.`, [form]);
  for (const key of given.filter((each) => !allowed.includes(each)))
    claims.report(`${quote(key)} does not go with ${quote(form)}. Remove it.`, [key]);
  return missing.length === 0 ? form : undefined;
}

function topicsOf(value: Ros2Entry, claims: Claims): object[] {
  return (value.topics ?? [value as TopicEntry]).map((entry, index) => {
    const direction = entry.direction ?? (entry.input ? "publish" : "subscribe");
    const [side, other] =
      direction === "publish" ? (["input", "output"] as const) : (["output", "input"] as const);
    const path = value.topics ? ["topics", index] : ["topic"];
    if (entry[other])
      claims.report(`a topic to ${direction} has an "${side}", and no "${other}".`, [...path, other]);
    const port = value.topics
      ? claims.named(side, entry[side] ?? entry.topic.replace(/^~?\//, "").replaceAll("/", "_"), path)
      : claims.sole(side);
    const qos = qosOf([value.qos, entry.qos], direction === "subscribe");
    return { name: entry.topic, type: entry.message_type, direction, port, qos };
  });
}

function serviceOf(value: Ros2Entry, claims: Claims): object {
  const { service: name, service_type: type, role } = value;
  const common = { name, type, role, qos: qosOf([value.qos], false) };
  if (role === "server" && claims.has("query")) return { ...common, query: claims.sole("query") };
  if (role === "client" && claims.has("queryable")) return { ...common, queryable: claims.sole("queryable") };
  if (!claims.has("input")) {
    const key = role === "client" ? "queryables" : "queries";
    claims.report(`a service's ${role} needs one entry under "${key}", or else an input and an output.`, [
      "role",
    ]);
    return {};
  }
  const answers = role === "server" || claims.has("output");
  return { ...common, input: claims.sole("input"), ...(answers ? { output: claims.sole("output") } : {}) };
}

function actionOf(value: Ros2Entry, claims: Claims): object {
  const { action: name, action_type: type, role } = value;
  const [toServer, toClient] =
    role === "client" ? (["input", "output"] as const) : (["output", "input"] as const);
  const outputs = claims.free("output");
  claims.named(toServer, "goal", ["role"]);
  claims.optional(toServer, "cancel");
  claims.optional(toClient, "feedback");
  if (role === "server") claims.named(toClient, "result", ["role"]);
  else claims.optional(toClient, "result");
  return { name, type, role, outputs, qos: qosOf([value.qos], false) };
}

/** Later layers override earlier ones. */
function qosOf(layers: (QosEntry | null | undefined)[], subscribes: boolean): object {
  const get = <Key extends keyof QosEntry>(key: Key) =>
    layers.findLast((layer) => layer?.[key] != null)?.[key] ?? undefined;
  const durability = get("durability") ?? "volatile";
  return withoutUndefined({
    reliable: get("reliable") ?? !(subscribes && durability === "volatile"),
    durability,
    keepLast: get("keep_last") ?? 10,
    keepAll: get("keep_all") ?? false,
    liveliness: get("liveliness") ?? "automatic",
    leaseMs: get("lease_duration"),
    maxBlockingMs: get("max_blocking_time") ?? 100,
  });
}

/** Hands out a node's ports. One that nothing claims would be silent for ever, and so is refused. */
class Claims {
  readonly #all: Record<Side, string[]>;
  readonly #claimed = new Set<string>();
  readonly #path: Path;
  readonly #issues: Issue[];
  #faulty = false;

  constructor(ports: Ports, path: Path, issues: Issue[]) {
    this.#all = {
      input: ports.inputs.map(({ id }) => id),
      output: [...ports.outputs],
      query: ports.queries.map(({ name }) => name),
      queryable: [...ports.queryables.keys()],
    };
    this.#path = path;
    this.#issues = issues;
  }

  report(message: string, path: Path = []): void {
    this.#faulty = true;
    this.#issues.push({ path: [...this.#path, ...path], message });
  }

  free(side: Side): string[] {
    return this.#all[side].filter(
      (name) => !this.#claimed.has(`${side} ${name}`) && !(side === "output" && name === ERROR_OUTPUT),
    );
  }

  has(side: Side): boolean {
    return this.free(side).length > 0;
  }

  optional(side: Side, name: string): boolean {
    this.#claimed.add(`${side} ${name}`);
    return this.#all[side].includes(name);
  }

  named(side: Side, name: string, path: Path): string {
    if (side === "input" && this.#claimed.has(`input ${name}`))
      this.report(`two topics take the input ${quote(name)}. Give each its own.`, path);
    else if (!this.optional(side, name))
      this.report(`the bridge needs an ${side} ${quote(name)}.${didYouMean(name, this.free(side))}`, path);
    return name;
  }

  sole(side: Side): string {
    const names = this.free(side);
    if (names.length !== 1) this.report(`the bridge needs one ${side}, and has ${names.length}.`);
    this.optional(side, names[0] ?? "");
    return names[0] ?? "";
  }

  refuseTheRest(): void {
    if (this.#faulty) return;
    for (const side of Object.keys(this.#all) as Side[])
      for (const name of this.free(side))
        this.report(`the bridge has no use for its ${side} ${quote(name)}. Remove it.`);
  }
}
