/** `headrace/ros2`: what the modules that `headrace ros2-types` generates are built on. */
import { HeadraceError } from "../../graph/errors.ts";
import { didYouMean } from "../../graph/text/suggest.ts";
import type { Metadata } from "../../mesh/arrow/metadata.ts";

/**
 * A ROS message as it may be written: any field may be left out, at any depth, and an array of numbers may be a
 * plain one.
 */
export type Draft<Value> = Value extends BigInt64Array | BigUint64Array
  ? Value | readonly bigint[]
  : Value extends ArrayBufferView
    ? Value | readonly number[]
    : Value extends (infer Item)[]
      ? readonly Draft<Item>[]
      : Value extends object
        ? { [Key in keyof Value]?: Draft<Value[Key]> }
        : Value;

interface Sender {
  send(output: string, value: object, metadata?: Metadata): Promise<void>;
}

/** A ROS message type, with the ways to make, read and send its messages. */
export interface RosType<Message> {
  /** The type's name in ROS. */
  readonly name: string;
  /** Makes a message, with defaults for the fields that are left out. */
  create(draft?: Draft<Message>): Message;
  /** Reads the message in an event or a reply, from a node in any language. It throws if that has another shape. */
  read(source: { readonly value: unknown }): Message;
  /** Makes a message from the draft, and sends it on one of the node's outputs. */
  send(node: Sender, output: string, draft: Draft<Message>, metadata?: Metadata): Promise<void>;
}

type Layout =
  | string
  | number
  | bigint
  | boolean
  | NodeJS.TypedArray
  | { readonly name: string }
  | readonly [item: Layout, initial: readonly unknown[]];

const layouts = new WeakMap<object, Record<string, Layout>>();

/**
 * Describes a ROS message type. Each field is given by its default, by a message type, or as a list's item and its
 * default items.
 */
export function rosType<Message>(name: string, fields: Record<keyof Message, Layout>): RosType<Message> {
  const create = (draft?: unknown): Message => messageOf(draft, fields, name) as Message;
  // The type is spread into an object with its constants, so it is known by this member.
  layouts.set(create, fields);
  return {
    name,
    create,
    read: ({ value }) => create(isIterable(value) && !isRow(value) ? onlyRow(value, name) : value),
    send: (node, output, draft, metadata) => node.send(output, create(draft) as object, metadata),
  };
}

function messageOf(given: unknown, fields: Record<string, Layout>, path: string): object {
  const value = (isRow(given) ? Object.fromEntries(given) : (given ?? {})) as Record<string, unknown>;
  if (typeof value !== "object" || isIterable(value)) throw misfit(path, "an object");
  const stray = Object.keys(value).find((key) => !Object.hasOwn(fields, key));
  if (stray !== undefined)
    throw new HeadraceError(
      "invalid",
      `${path} has no field "${stray}".${didYouMean(stray, Object.keys(fields))}`,
    );
  return Object.fromEntries(
    Object.entries(fields).map(([key, layout]) => [
      key,
      convert(Object.hasOwn(value, key) ? value[key] : undefined, layout, `${path}.${key}`),
    ]),
  );
}

function convert(value: unknown, layout: Layout, path: string): unknown {
  if (typeof layout !== "object") return scalarOf(value ?? layout, typeof layout, path);
  if (ArrayBuffer.isView(layout)) return value == null ? layout.slice() : numbersOf(value, layout, path);
  if (!Array.isArray(layout))
    return messageOf(value, layouts.get((layout as RosType<unknown>).create) as Record<string, Layout>, path);
  const items = value ?? layout[1];
  if (!isIterable(items)) throw misfit(path, "a list");
  return Array.from(items, (item, index) => convert(item, layout[0], `${path}[${index}]`));
}

/** Python's integers come as bigints, whatever their size. */
function scalarOf(value: unknown, type: string, path: string): unknown {
  if (typeof value === type) return value;
  if (type === "number" && typeof value === "bigint" && Number.isSafeInteger(Number(value)))
    return Number(value);
  if (type === "bigint" && Number.isSafeInteger(value)) return BigInt(value as number);
  throw misfit(path, `a ${type}`);
}

function numbersOf(given: unknown, like: NodeJS.TypedArray, path: string): unknown {
  const array = like.constructor as unknown as {
    new (): object;
    from(items: unknown[]): NodeJS.TypedArray;
    name: string;
  };
  if (!isIterable(given)) throw misfit(path, "a list");
  // An Arrow vector gives a view on its numbers.
  const value =
    "toArray" in given && !Reflect.get(given, "nullCount")
      ? (given.toArray as () => Iterable<unknown>)()
      : given;
  if (value instanceof array) return value;
  const type = array.name.startsWith("Big") ? "bigint" : "number";
  const items = Array.from(value, (item) => scalarOf(item, type, `${path}[]`));
  const numbers = array.from(items);
  if (array.name.startsWith("Float") || items.every((item, index) => item === numbers[index])) return numbers;
  throw misfit(path, `numbers that fit ${array.name}`);
}

function onlyRow(rows: Iterable<unknown>, path: string): unknown {
  const [row, ...more] = rows;
  if (row === undefined || more.length > 0) throw misfit(path, "one row");
  return row;
}

function isIterable(value: unknown): value is Iterable<unknown> & object {
  return typeof value === "object" && value !== null && Symbol.iterator in value;
}

/** Of an Arrow table. */
function isRow(value: unknown): value is Iterable<[string, unknown]> {
  return isIterable(value) && Object.prototype.toString.call(value) === "[object Row]";
}

function misfit(path: string, wanted: string): HeadraceError {
  return new HeadraceError("invalid", `${path} must be ${wanted}.`);
}
