/** As much of the wire format of Protocol Buffers as it takes to add fields to an encoded message. */

const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;

/** A field that holds bytes, or a nested message. */
export function bytesField(field: number, bytes: Uint8Array): Uint8Array {
  return Buffer.concat([tag(field, DELIMITED), varint(bytes.length), bytes]);
}

/** A field of the type `fixed64`. */
export function fixed64Field(field: number, value: bigint): Uint8Array {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(value);
  return Buffer.concat([tag(field, FIXED_64), bytes]);
}

/** A field of the type `double`. */
export function doubleField(field: number, value: number): Uint8Array {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return Buffer.concat([tag(field, FIXED_64), bytes]);
}

/** Appends the fields that `next` gives to each nested message that the field numbers of `path` lead to, in order. */
export function appendWithin(message: Uint8Array, path: number[], next: () => Uint8Array[]): Uint8Array {
  const [wanted, ...rest] = path;
  if (wanted === undefined) return Buffer.concat([message, ...next()]);
  const fields: Uint8Array[] = [];
  let at = 0;
  const readVarint = (): number => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = message[at++] ?? 0;
      value += (byte % 128) * scale;
      if (byte < 128) return value;
    }
  };
  while (at < message.length) {
    const start = at;
    const key = readVarint();
    const type = key % 8;
    if (type === VARINT) readVarint();
    const length = type === DELIMITED ? readVarint() : type === VARINT ? 0 : type === FIXED_64 ? 8 : 4;
    at += length;
    fields.push(
      type === DELIMITED && key >>> 3 === wanted
        ? bytesField(wanted, appendWithin(message.subarray(at - length, at), rest, next))
        : message.subarray(start, at),
    );
  }
  return Buffer.concat(fields);
}

function tag(field: number, type: number): Uint8Array {
  return varint(field * 8 + type);
}

function varint(value: number): Uint8Array {
  const bytes: number[] = [];
  let left = value;
  for (; left >= 128; left >>>= 7) bytes.push((left % 128) + 128);
  return Uint8Array.from([...bytes, left]);
}
