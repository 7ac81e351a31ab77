/**
 * Decodes the LZ4 frame format, which Arrow uses. It is written here because the packages that read it are native
 * add-ons or unkept, and the Parquet library's decoder cannot follow a match back into the block before.
 */

const MAGIC = 0x184d2204;
const flags = { dictionary: 1, contentChecksum: 4, contentSize: 8, blockChecksum: 16 };
const STORED_BLOCK = 2 ** 31;
const LEAST_MATCH = 4;

/** Decodes `input` into `output`, and returns how many bytes it wrote. Checksums are passed over. */
export function decodeLz4(input: Uint8Array, output: Uint8Array): number {
  const view = new DataView(input.buffer, input.byteOffset, input.length);
  let written = 0;
  for (let at = 0; at < input.length; ) {
    if (at + 7 > input.length || view.getUint32(at, true) !== MAGIC) throw damaged();
    const given = view.getUint8(at + 4);
    if (given & flags.dictionary) throw damaged();
    at += given & flags.contentSize ? 15 : 7;
    for (;;) {
      if (at + 4 > input.length) throw damaged();
      const header = view.getUint32(at, true);
      at += 4;
      if (header === 0) break;
      const size = header % STORED_BLOCK;
      if (at + size > input.length) throw damaged();
      const block = input.subarray(at, at + size);
      written = header >= STORED_BLOCK ? copy(block, output, written) : decodeBlock(block, output, written);
      at += given & flags.blockChecksum ? size + 4 : size;
    }
    if (given & flags.contentChecksum) at += 4;
  }
  return written;
}

/** A block is a series of literal bytes, each followed by a repeat of earlier output. Returns where it ended. */
function decodeBlock(block: Uint8Array, output: Uint8Array, start: number): number {
  let at = 0;
  let written = start;
  const nextByte = (): number => {
    if (at >= block.length) throw damaged();
    return block[at++] as number;
  };
  const lengthFrom = (halfByte: number): number => {
    let length = halfByte;
    for (let more = halfByte === 15 ? 255 : 0; more === 255; length += more) more = nextByte();
    return length;
  };
  while (at < block.length) {
    const token = nextByte();
    const literals = lengthFrom(token >> 4);
    if (at + literals > block.length || written + literals > output.length) throw damaged();
    for (const end = at + literals; at < end; ) output[written++] = block[at++] as number;
    if (at === block.length) break;
    const distance = nextByte() | (nextByte() << 8);
    const end = written + lengthFrom(token & 15) + LEAST_MATCH;
    if (distance === 0 || distance > written || end > output.length) throw damaged();
    // Byte by byte, since a repeat may overlap what it writes.
    for (; written < end; written++) output[written] = output[written - distance] as number;
  }
  return written;
}

function copy(block: Uint8Array, output: Uint8Array, start: number): number {
  if (start + block.length > output.length) throw damaged();
  output.set(block, start);
  return start + block.length;
}

function damaged(): Error {
  return new Error("a buffer's LZ4 data is damaged");
}
