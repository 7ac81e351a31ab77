/** What a node is told. */

import { inspect } from "node:util";
import type { Table } from "apache-arrow";
import type { Sendable } from "../../../mesh/arrow/encode.ts";
import { decodeMetadata, type Metadata } from "../../../mesh/arrow/metadata.ts";
import { Payload } from "../../../mesh/arrow/payload.ts";
import type { Converter } from "../../../mesh/arrow/rows/convert.ts";
import type { Delivery } from "../../../mesh/edge/receive/inlet.ts";
import type { Activity } from "../../../mesh/telemetry/tracer.ts";
import type { RecordBlame } from "../record-blame.ts";

/** What a node's author put in, and knows the type of. */
// biome-ignore lint/suspicious/noExplicitAny: like the result of JSON.parse, it is checked or asserted by its user
export type Untyped = any;

/** A message that has arrived on an input, or a timer's tick. */
export interface InputEvent {
  /** Tells it from the other kinds of `NodeEvent`. */
  readonly type: "input";
  /** The input's name. */
  readonly id: string;
  /** What the sender attached to the message. */
  readonly metadata: Metadata;
  /** The message, as the same kind of value that was sent. It is null for a timer's tick. */
  readonly value: Untyped;
  /** The message as an Arrow table, whose buffers are views on the received bytes. */
  readonly table: Table;
}

/** A request to one of the node's queryables, which `id` names. It may be answered later, after other events. */
export interface QueryEvent extends Omit<InputEvent, "type" | "metadata"> {
  /** Tells it from the other kinds of `NodeEvent`. */
  readonly type: "query";
  /** Answers the query. */
  reply(value: Sendable): Promise<void>;
  /** Makes the caller's query reject with this error's message. */
  fail(error: unknown): Promise<void>;
}

/** Anything that a node can be told. `type` says which kind it is; later releases may add kinds. */
export type NodeEvent =
  | InputEvent
  | { readonly type: "input-closed"; readonly id: string }
  /** Nothing has come for the input's `input_timeout`. It is still open. */
  | { readonly type: "input-timeout"; readonly id: string }
  /** Comes before the first message after a timeout. */
  | { readonly type: "input-recovered"; readonly id: string }
  | QueryEvent
  /** An item of an iterable that was given to `merge`. */
  | { readonly type: "external"; readonly id: string; readonly value: Untyped }
  /** The last message on this input was finished after its `deadline`. */
  | { readonly type: "deadline-missed"; readonly id: string; readonly lateMs: number }
  /** `headrace param` has set the parameter `id`. `value` is undefined if it has none any more. */
  | { readonly type: "param"; readonly id: string; readonly value: Untyped }
  | { readonly type: "stop" }
  /** Something was lost. `id` is the input concerned, if there is one. */
  | { readonly type: "error"; readonly id?: string; readonly error: Error };

/** The implementation of `InputEvent`. It decodes nothing until it is asked to. */
export class Arrival implements InputEvent {
  readonly type = "input";
  readonly id: string;
  readonly payload: Payload;
  /** Present if a crash can be held against one of its records. */
  blame: RecordBlame | undefined;
  /** The handling of this message, as its trace has it. */
  activity: Activity | undefined;
  readonly #delivery: Delivery | undefined;
  #metadata: Metadata | string | undefined;
  #checked: { value: unknown } | undefined;

  constructor(id: string, bytes: Uint8Array, delivery?: Delivery, converter?: Converter) {
    this.id = id;
    this.payload = new Payload(bytes, converter);
    this.#delivery = delivery;
    this.#metadata = delivery?.message.envelope.metadata;
  }

  /** The message as it travelled. A timer's tick has none. */
  get delivery(): Delivery | undefined {
    return this.#delivery;
  }

  get metadata(): Metadata {
    if (typeof this.#metadata !== "object") this.#metadata = decodeMetadata(this.#metadata);
    return this.#metadata;
  }

  get value(): Untyped {
    return this.#checked ? this.#checked.value : this.payload.value;
  }

  /** Replaces the value with the result of the port's schema. */
  replaceValue(value: unknown): void {
    this.#checked = { value };
  }

  get table(): Table {
    return this.payload.table;
  }

  toJSON(): Omit<InputEvent, "table"> {
    return { type: this.type, id: this.id, value: this.value, metadata: this.metadata };
  }

  [inspect.custom](): object {
    return this.toJSON();
  }
}
