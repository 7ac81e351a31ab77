/** What a plugin can add to a dataflow: URL schemes, file extensions, and hooks. */
import { HeadraceError } from "../../../graph/errors.ts";
import { didYouMean } from "../../../graph/text/suggest.ts";
import type { Sendable } from "../../../mesh/arrow/encode.ts";
import type { Metadata } from "../../../mesh/arrow/metadata.ts";
import type { DataflowStatus } from "../../../mesh/protocol/api.ts";
import type { Untyped } from "../../runtime/inputs/events.ts";
import type { Awaitable, Operator } from "../../runtime/operator-host/definition.ts";

/** Registered, so that a plugin is recognised by another copy of Headrace. */
const PLUGIN = Symbol.for("headrace.plugin");

export const OWN_SCHEMES = ["builtin", "file", "https"];
export const SCRIPT_ENDINGS = [".ts", ".mts", ".tsx", ".js", ".mjs", ".cjs"];

export interface SchemeContext {
  /** This machine's copy of the dataflow's folder. */
  folder: string;
  /** The checksum given beside the path. Headrace checks the file against it. */
  sha256: string | undefined;
}

export type Extension =
  /** The program and its arguments. The node's `args` follow them. */
  | { command(file: string): Awaitable<string[]> }
  | { operator(file: string): Awaitable<Operator<Untyped, Untyped, Untyped, Untyped>> };

export interface TappedMessage {
  readonly value: Untyped;
  readonly metadata: Metadata;
  readonly replica: number;
  /** How many messages of that replica the tap missed just before this one. */
  readonly skipped: number;
}

/** The handle on a running dataflow that a plugin's hooks are given. Outputs are named `NODE/OUTPUT`. */
export interface RunningDataflow {
  /** The id of this run of the dataflow. */
  readonly id: string;
  /** The dataflow's name. */
  readonly name: string;
  /** The dataflow's status, as `headrace status --json` shows it. */
  status(): Promise<DataflowStatus>;
  /** Watches an output. It never holds the sender back, and ends when the output closes. */
  tap(output: string): AsyncIterable<TappedMessage>;
  /** Sends a message on an output, as if its node had. It waits until the dataflow runs. */
  send(output: string, value: Sendable, metadata?: Metadata): Promise<void>;
  /** Asks the dataflow to stop. `graceMs` is how long its nodes get to end by themselves. */
  stop(options?: { graceMs?: number }): Promise<void>;
}

export interface Hooks {
  /** Called once the dataflow is placed. It may go on for as long as the dataflow does. */
  onStart?(dataflow: RunningDataflow): unknown;
  onNodeState?(node: DataflowStatus["nodes"][number], dataflow: RunningDataflow): unknown;
  onEnd?(status: DataflowStatus, dataflow: RunningDataflow): unknown;
}

/** What a plugin adds to a dataflow: URL schemes, file extensions, and hooks. */
export interface Plugin {
  /** URL schemes by name, such as `s3`. Each returns the path of a file on this machine. */
  schemes?: Record<string, (url: URL, context: SchemeContext) => Awaitable<string>>;
  /** How to run files, by their extension, such as `.rb`. */
  extensions?: Record<string, Extension>;
  /** Functions that are called as the dataflow starts, changes and ends. */
  hooks?: Hooks;
}

/**
 * Defines a plugin. Export it from a module, and list that module under `plugins` in the dataflow file.
 *
 * @example
 * ```ts
 * export default plugin({
 *   extensions: { ".rb": { command: (file) => ["ruby", file] } },
 * });
 * ```
 */
export function plugin(definition: Plugin): Plugin {
  checkNames("key", definition, ["schemes", "extensions", "hooks"]);
  const { schemes = {}, extensions = {}, hooks = {} } = definition;
  checkNames("hook", hooks, ["onStart", "onNodeState", "onEnd"]);
  for (const [name, resolver] of Object.entries(schemes)) {
    if (!/^[a-z][a-z\d+.-]*$/.test(name))
      refuse(`"${name}" cannot name a scheme. Write it like "s3", in lower case.`);
    if (OWN_SCHEMES.includes(name)) refuse(`The scheme "${name}" is Headrace's own. Choose another name.`);
    if (typeof resolver !== "function")
      refuse(`The scheme "${name}" must be a function that returns a file's path.`);
  }
  for (const [ending, extension] of Object.entries(extensions)) {
    if (!/^(\.[^./]+)+$/.test(ending)) refuse(`"${ending}" is not an extension. Write it like ".rb".`);
    if (SCRIPT_ENDINGS.includes(ending))
      refuse(`Headrace runs "${ending}" files itself. Choose another extension.`);
    const { command, operator } = { ...extension } as Record<string, unknown>;
    if (typeof (command ?? operator) !== "function" || (command && operator))
      refuse(`The extension "${ending}" needs one function: either "command" or "operator".`);
  }
  return Object.freeze({ ...definition, [PLUGIN]: true });
}

export function isPlugin(value: unknown): value is Plugin {
  return typeof value === "object" && value !== null && PLUGIN in value;
}

function checkNames(kind: string, given: object, known: string[]): void {
  const stranger = Object.keys(given).find((name) => !known.includes(name));
  if (stranger === undefined) return;
  refuse(
    `A plugin has no ${kind} "${stranger}".${didYouMean(stranger, known) || ` It may have: ${known.join(", ")}.`}`,
  );
}

function refuse(message: string): never {
  throw new HeadraceError("invalid", message);
}
