/** The host's side of the operator ABI, which shared libraries and WebAssembly share. See docs/reference/foreign-operators.md. */
import { isUtf8 } from "node:buffer";
import { encode } from "../../mesh/arrow/encode.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import type { Frame } from "../../mesh/edge/frames.ts";
import { plainBytes } from "./plain-bytes.ts";

const ABI = 1;
export const EXPORTS = ["abi", "init", "event", "drop"] as const;
export const symbolOf = (name: string): string => `headrace_operator_${name}`;

/** The parameters of the host's functions, in the order of the C struct. A span is a pointer and a size. */
export const HOST_FUNCTIONS = {
  read: ["number", "span"],
  send: ["span", "number", "span", "span"],
  reply: ["number", "span"],
  refuse: ["span"],
  log: ["number", "span"],
  state_get: ["span", "span"],
  state_set: ["span", "span"],
  state_delete: ["span"],
  fail: ["span"],
} as const;
export type HostFunction = keyof typeof HOST_FUNCTIONS;

// The ABI knows each of these by its position.
const EVENTS = [
  "input",
  "input-closed",
  "stop",
  "error",
  "input-timeout",
  "input-recovered",
  "deadline-missed",
  "query",
];
const PARTS = ["id", "bytes", "payload", "metadata", "detail", "params", "identity"] as const;
const FORMATS = ["bytes", "arrow", "text"] as const;
const LEVELS = ["debug", "info", "warn", "error"] as const;

const ABSENT = -1;
export const REFUSED = -2;
/** A callback cannot wait, so what it sends is held until it returns. */
const MAX_SENDS = 65_536;
const MAX_SENT_BYTES = 2 ** 30;

export type Pointer = number | bigint | null;

/** One operator's code, once it is loaded. */
export interface Module {
  abi(): number;
  init(): Pointer;
  event(self: Pointer, type: number): number;
  drop(self: Pointer): void;
  /** A view on the module's memory, valid until the module runs again. Throws if the range is outside it. */
  view(pointer: Pointer, size: number): Uint8Array;
}

export type HostCall = (name: HostFunction, values: Pointer[]) => number;
export type Instantiate = (host: HostCall) => Module;

export interface LoadContext {
  params: unknown;
  identity: object;
  /** Makes a call of the gateway protocol. */
  call(fields: string[], body?: Uint8Array): Frame | Promise<Frame>;
}

export interface AbiEvent {
  type: string;
  id?: string;
  payload?: Payload;
  metadata?: string;
  detail?: string;
  /** For a query: takes the reply's payload, or why there is none. */
  answer?(reply: Uint8Array | string): Promise<void>;
}

/** What one callback has done. */
interface Turn {
  event?: AbiEvent;
  waits: Promise<unknown>[];
  sends: number;
  sentBytes: number;
  answered?: boolean;
  failure?: Error;
}

export class AbiHost {
  readonly #module: Module;
  readonly #loadContext: LoadContext;
  #self: Pointer = null;
  #turn: Turn | undefined;

  constructor(instantiate: Instantiate, loadContext: LoadContext) {
    this.#loadContext = loadContext;
    this.#module = instantiate((name, values) => this.#serve(name, values));
    const version = this.#module.abi();
    if (version !== ABI) {
      throw new Error(
        `it was built for version ${version} of the operator ABI, and this Headrace has version ${ABI}. Build it again with this release's header or crate.`,
      );
    }
  }

  async init(): Promise<void> {
    this.#self = await this.#run(() => this.#module.init());
  }

  /** Resolves to whether it wants more events, once the edges have room again. */
  handle(event: AbiEvent): Promise<boolean> {
    return this.#run(() => {
      const status = this.#module.event(this.#self, EVENTS.indexOf(event.type));
      if (status === 2) void this.#loadContext.call(["stop-dataflow"]);
      if (status === 0 || status === 1 || status === 2) return status === 0;
      throw new Error(
        `${symbolOf("event")} returned ${status}, which is neither 0 (continue), 1 (stop) nor 2 (stop the dataflow).`,
      );
    }, event);
  }

  drop(): Promise<void> {
    return this.#run(() => this.#module.drop(this.#self));
  }

  async #run<Result>(callback: () => Result, event?: AbiEvent): Promise<Result> {
    const turn: Turn = { event, waits: [], sends: 0, sentBytes: 0 };
    let result: Result | undefined;
    this.#turn = turn;
    try {
      result = callback();
      if (event?.answer && !turn.answered) this.#answer(turn, "the operator gave no reply.");
    } catch (error) {
      turn.failure ??= error as Error;
    }
    this.#turn = undefined;
    await Promise.all([turn.failure && Promise.reject(turn.failure), ...turn.waits]);
    return result as Result;
  }

  /** No exception may unwind through foreign code. An error is kept instead, and thrown after the callback returns. */
  #serve(name: HostFunction, values: Pointer[]): number {
    const turn = this.#turn;
    if (!turn || turn.failure) return REFUSED;
    try {
      return this.#perform(name, new Arguments(values, this.#module), turn) ?? 0;
    } catch (error) {
      turn.failure = new Error(`its call of "${name}" was refused: ${(error as Error).message}`);
      return REFUSED;
    }
  }

  #perform(name: HostFunction, given: Arguments, turn: Turn): number | undefined {
    const { call } = this.#loadContext;
    switch (name) {
      case "read": {
        const part = this.#part(given.choice("part", PARTS), turn.event);
        return given.fill(typeof part === "string" ? Buffer.from(part) : part);
      }
      case "send":
        return void this.#send(turn, given.text(), given.payload(), given.text());
      case "reply":
        return void this.#answer(turn, given.payload());
      case "refuse":
        return void this.#answer(turn, given.text());
      case "log":
        return void call(["log", given.choice("level", LEVELS), given.message()]);
      case "state_get":
        return given.fill((call(["state-get", given.text()]) as Frame).body);
      case "state_set":
        return void call(["state-set", given.text()], given.span());
      case "state_delete":
        return (call(["state-delete", given.text()]) as Frame).fields[0] === "ok" ? 0 : ABSENT;
      case "fail":
        turn.failure = new Error(given.message());
        return 0;
    }
  }

  #part(part: (typeof PARTS)[number], event: AbiEvent | undefined): Uint8Array | string | undefined {
    if (part === "params" || part === "identity") return JSON.stringify(this.#loadContext[part]);
    if (part === "bytes") return event?.payload && plainBytes(event.payload);
    return part === "payload" ? event?.payload?.bytes : event?.[part];
  }

  #send(turn: Turn, output: string, payload: Uint8Array, metadata: string): void {
    turn.sentBytes += payload.length;
    if (++turn.sends > MAX_SENDS || turn.sentBytes > MAX_SENT_BYTES)
      throw new Error("one callback may send 65,536 messages, and 1 GiB. Spread them over several events.");
    const answer = this.#loadContext.call(["send", output, metadata], payload);
    if (answer instanceof Promise) turn.waits.push(answer);
  }

  #answer(turn: Turn, reply: Uint8Array | string): void {
    if (!turn.event?.answer || turn.answered) throw new Error("there is no query to answer.");
    turn.answered = true;
    turn.waits.push(turn.event.answer(reply));
  }
}

/** The arguments of one call, taken in order. */
class Arguments {
  readonly #values: Pointer[];
  readonly #module: Module;

  constructor(values: Pointer[], module: Module) {
    this.#values = values;
    this.#module = module;
  }

  choice<Choice>(what: string, choices: readonly Choice[]): Choice {
    const index = Number(this.#values.shift());
    const choice = choices[index];
    if (choice === undefined) throw new Error(`a ${what} is 0 to ${choices.length - 1}, not ${index}.`);
    return choice;
  }

  span(): Uint8Array {
    const [pointer = null, size] = this.#values.splice(0, 2);
    return size ? this.#module.view(pointer, Number(size)) : new Uint8Array(0);
  }

  text(): string {
    const bytes = this.span();
    if (!isUtf8(bytes)) throw new Error("names, text and metadata must be UTF-8.");
    return Buffer.from(bytes).toString();
  }

  /** Reads text that is meant for people, so invalid UTF-8 is replaced rather than refused. */
  message(): string {
    return Buffer.from(this.span()).toString();
  }

  /** Reads a payload into a copy, which shares no memory with the module. */
  payload(): Uint8Array {
    const format = this.choice("format", FORMATS);
    if (format !== "arrow") return encode(format === "text" ? this.text() : this.span());
    const bytes = new Uint8Array(this.span());
    const problem = new Payload(bytes).check();
    if (problem) throw new Error(problem);
    return bytes;
  }

  /** Copies `bytes` to the module's buffer if they fit, and returns their size. */
  fill(bytes: Uint8Array | undefined): number {
    const buffer = this.span();
    if (bytes && bytes.length <= buffer.length) buffer.set(bytes);
    return bytes?.length ?? ABSENT;
  }
}
