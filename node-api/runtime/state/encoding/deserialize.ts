/** Reads a value in the format that format.ts describes, or in the one before it. */
import { HeadraceError, messageOf } from "../../../../graph/errors.ts";
import { type Dtype, Tensor } from "../../../../mesh/arrow/format/tensor.ts";
import { FORMAT_VERSION, Tag } from "./format.ts";
import { deserializeVersion1, VERSION_1_MARK } from "./version-1.ts";
import { viewOfBytes } from "./views.ts";

const ERROR_CLASSES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** The result shares no memory with `bytes`. */
export function deserialize(bytes: Uint8Array): unknown {
  const version = bytes[0];
  if (version !== FORMAT_VERSION && version !== VERSION_1_MARK) {
    throw new HeadraceError(
      "failed",
      `The saved state has the format ${version}, which this release cannot read.`,
    );
  }
  try {
    return version === FORMAT_VERSION ? new Reader(bytes).value() : deserializeVersion1(bytes);
  } catch (cause) {
    throw new HeadraceError("failed", `The saved state cannot be read: ${messageOf(cause)}`, { cause });
  }
}

class Reader {
  readonly #buffer: Buffer;
  #at = 1;
  /** In the order in which they began. An object is listed before its content, which may refer to it. */
  readonly #objects: unknown[] = [];

  constructor(bytes: Uint8Array) {
    this.#buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  value(): unknown {
    const tag = this.#byte();
    switch (tag) {
      case Tag.undefined:
        return undefined;
      case Tag.null:
        return null;
      case Tag.false:
      case Tag.true:
        return tag === Tag.true;
      case Tag.count:
        return this.#count();
      case Tag.double:
        return this.#double();
      case Tag.bigint: {
        const digits = this.#string();
        return digits.startsWith("-") ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.utf8:
      case Tag.utf16: {
        const start = this.#skip(this.#count());
        return this.#buffer.toString(tag === Tag.utf8 ? "utf8" : "utf16le", start, this.#at);
      }
      case Tag.reference:
        return this.#objects[this.#count()];
      default:
        return this.#object(tag);
    }
  }

  #object(tag: number): object {
    switch (tag) {
      case Tag.object:
        return this.#fields(this.#listed({}));
      case Tag.array: {
        const array = this.#listed<unknown[]>([]);
        for (let left = this.#count(); left > 0; left--) array.push(this.value());
        return array;
      }
      case Tag.sparseArray:
        return this.#fields(this.#listed(new Array(this.#count())));
      case Tag.map: {
        const map = this.#listed(new Map());
        for (let left = this.#count(); left > 0; left--) map.set(this.value(), this.value());
        return map;
      }
      case Tag.set: {
        const set = this.#listed(new Set());
        for (let left = this.#count(); left > 0; left--) set.add(this.value());
        return set;
      }
      case Tag.date:
        return this.#listed(new Date(this.#double()));
      case Tag.regExp:
        return this.#listed(new RegExp(this.#string(), this.#string()));
      case Tag.error: {
        const name = this.#string();
        const error = new (ERROR_CLASSES.find((known) => known.name === name) ?? Error)(this.#string());
        return Object.assign(this.#listed(error), { stack: this.value() });
      }
      case Tag.arrayBuffer: {
        const [maxByteLength, bytes] = [this.value(), this.#bytes()];
        const buffer: ArrayBuffer = Reflect.construct(ArrayBuffer, [bytes.length, { maxByteLength }]);
        new Uint8Array(buffer).set(bytes);
        return this.#listed(buffer);
      }
      case Tag.view:
        return this.#listed(viewOfBytes(this.#byte(), this.#bytes()));
      case Tag.tensor: {
        // It began before its parts, so it takes its place in the list first.
        const place = this.#objects.push(undefined) - 1;
        const [dtype, shape, data] = [this.#string(), this.value(), this.value()];
        const tensor = new Tensor(data as Uint8Array, shape as number[], dtype as Dtype);
        this.#objects[place] = tensor;
        return tensor;
      }
      default:
        throw new RangeError(`${tag} is no tag`);
    }
  }

  #listed<T>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #fields(object: object): object {
    for (let left = this.#count(); left > 0; left--) {
      const [name, value] = [this.#string(), this.value()];
      // Assigning to this name would change the object's prototype.
      if (name === "__proto__")
        Object.defineProperty(object, name, { value, writable: true, enumerable: true, configurable: true });
      else (object as Record<string, unknown>)[name] = value;
    }
    return object;
  }

  #string(): string {
    return this.value() as string;
  }

  #bytes(): Uint8Array {
    return this.#buffer.subarray(this.#skip(this.#count()), this.#at);
  }

  #double(): number {
    return this.#buffer.readDoubleLE(this.#skip(8));
  }

  #count(): number {
    let count = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.#byte();
      count += (byte & 127) * scale;
      if (byte < 128) return count;
    }
  }

  #byte(): number {
    return this.#buffer[this.#skip(1)] as number;
  }

  /** Moves past so many bytes, and returns where they begin. */
  #skip(size: number): number {
    const start = this.#at;
    this.#at += size;
    if (!(this.#at <= this.#buffer.length)) throw new RangeError("it is cut short");
    return start;
  }
}
