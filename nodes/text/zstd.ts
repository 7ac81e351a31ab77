/**
 * Decompresses Zstandard (RFC 8878). `fzstd` decodes the blocks, but it checks no checksum and bounds no memory. So
 * this file walks the frames itself, and hands over one block at a time.
 */
import { Decompress } from "fzstd";
import xxhash from "xxhash-wasm";

const FRAME_MAGIC = 0xfd2fb528;
/** The lowest four bits may be anything. */
const SKIPPABLE_MAGIC = 0x184d2a50;
/** The same limit as the `zstd` command's. */
const MAX_WINDOW_BYTES = 128 * 2 ** 20;
const MAX_BLOCK_BYTES = 128 * 2 ** 10;
const REPEATED_BYTE_BLOCK = 1;

/** Yields the content of each frame in turn, in pieces of up to 128 KiB. */
export async function* decompressZstd(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  const input = new ByteReader(chunks);
  try {
    do {
      const magic = await input.take(4);
      if (magic.readUInt32LE() === FRAME_MAGIC) yield* readFrame(input, magic);
      else if (magic.readUInt32LE() >>> 4 === SKIPPABLE_MAGIC >>> 4) {
        let left = (await input.take(4)).readUInt32LE();
        while (left > 0) left -= (await input.take(Math.min(left, MAX_BLOCK_BYTES))).length;
      } else throw new Error("no frame begins where one should");
    } while (await input.has(1));
  } finally {
    await input.close();
  }
}

async function* readFrame(input: ByteReader, magic: Buffer): AsyncGenerator<Uint8Array> {
  const { header, hasChecksum, contentSize } = await readFrameHeader(input);
  const hash = hasChecksum ? (await xxhash()).create64() : undefined;
  const output: Uint8Array[] = [];
  const decoder = new Decompress((piece) => void output.push(piece));
  decoder.push(Buffer.concat([magic, header]));
  let size = 0;
  for (let isLast = false; !isLast; ) {
    const blockHeader = await input.take(3);
    const fields = blockHeader.readUIntLE(0, 3);
    isLast = (fields & 1) === 1;
    if (fields >> 3 > MAX_BLOCK_BYTES) throw new Error("a block is too large");
    const block = await input.take(((fields >> 1) & 3) === REPEATED_BYTE_BLOCK ? 1 : fields >> 3);
    const checksum = await input.take(isLast && hasChecksum ? 4 : 0);
    // Given a block together with its header, the decoder would keep that memory until the frame ends.
    decoder.push(blockHeader);
    decoder.push(Buffer.concat([block, checksum]), isLast);
    for (const piece of output) {
      hash?.update(piece);
      size += piece.length;
    }
    if (isLast && hash && Number(BigInt.asUintN(32, hash.digest())) !== checksum.readUInt32LE())
      throw new Error("its checksum is wrong");
    if (isLast && size !== (contentSize ?? size)) throw new Error("its size is not the one that it states");
    yield* output.splice(0).filter((piece) => piece.length > 0);
  }
}

async function readFrameHeader(input: ByteReader) {
  const flags = (await input.take(1)).readUInt8();
  const isSingleSegment = (flags & 0x20) !== 0;
  const window = await input.take(isSingleSegment ? 0 : 1);
  const dictionary = await input.take([0, 1, 2, 4][flags & 3] as number);
  const size = await input.take([isSingleSegment ? 1 : 0, 2, 4, 8][flags >> 6] as number);
  if (dictionary.some((byte) => byte !== 0)) throw new Error("it needs a dictionary");

  const stated = size.reduceRight((sum, byte) => sum * 256 + byte, 0) + (size.length === 2 ? 256 : 0);
  const [descriptor = 0] = window;
  const windowBytes = isSingleSegment ? stated : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
  if (windowBytes > MAX_WINDOW_BYTES) throw new Error("it needs a window of more than 128 MiB");
  return {
    header: Buffer.concat([Uint8Array.of(flags), window, dictionary, size]),
    hasChecksum: (flags & 4) !== 0,
    contentSize: size.length > 0 ? stated : undefined,
  };
}

/** Takes exact numbers of bytes from a stream whose pieces have any size. */
class ByteReader {
  readonly #chunks: AsyncGenerator<Uint8Array>;
  #buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>) {
    this.#chunks = (async function* () {
      yield* chunks;
    })();
  }

  async has(count: number): Promise<boolean> {
    while (this.#buffer.length < count) {
      const next = await this.#chunks.next();
      if (next.done) return false;
      this.#buffer = Buffer.concat([this.#buffer, next.value]);
    }
    return true;
  }

  async take(count: number): Promise<Buffer> {
    if (!(await this.has(count))) throw new Error("unexpected end of file");
    const taken = this.#buffer.subarray(0, count);
    this.#buffer = this.#buffer.subarray(count);
    return taken;
  }

  async close(): Promise<void> {
    await this.#chunks.return(undefined);
  }
}
