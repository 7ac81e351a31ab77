/** Undoes the compression of a batch. Arrow compresses each buffer by itself, and puts its full size in front. */
import { Decompress } from "fzstd";
import { readSize } from "../format/flatbuffer.ts";
import { type Frame, type Located, pairSize, readFrame } from "../format/frames.ts";
import { maxStreamSize, padded } from "../write/stream.ts";
import { decodeLz4 } from "./lz4.ts";

/** By their numbers in Arrow's Message.fbs. */
const codecs = [decodeLz4, decodeZstd];
const SIZE_BYTES = 8;
/** In place of the size: the buffer was left as it is. */
const NOT_COMPRESSED = -1n;

/** The same batch with plain buffers, in memory of its own. One that is not compressed is returned as it is. */
export function decompress(source: Located, frame: Frame): [Located, Frame] {
  if (frame.codec === undefined) return [source, frame];
  const decode = codecs[frame.codec];
  if (!decode) throw new Error(`it is compressed with an unknown codec, number ${frame.codec}`);
  const buffers = Array.from({ length: frame.header.count(frame.buffersAt) }, (_, index) =>
    bufferOf(source, frame, index),
  );
  const bodyAt = frame.bodyAt - frame.start;
  const bodySize = buffers.reduce((total, { size }) => total + padded(size), 0);
  if (bodyAt + bodySize > maxStreamSize) throw new Error("a batch unpacks to 2 GiB or more");

  const bytes = new Uint8Array(bodyAt + bodySize);
  const view = new DataView(bytes.buffer);
  bytes.set(source.bytes.subarray(frame.start, frame.bodyAt));
  const plain = { ...readFrame(view, 0, bodyAt), bodySize, codec: undefined };
  let offset = 0;
  for (const [index, { content, size, compressed }] of buffers.entries()) {
    const output = bytes.subarray(bodyAt + offset, bodyAt + offset + size);
    if (!compressed) output.set(content);
    else if (decode(content, output) !== size) throw wrongSize();
    view.setBigUint64(plain.buffersAt + pairSize * index, BigInt(offset), true);
    view.setBigUint64(plain.buffersAt + pairSize * index + 8, BigInt(size), true);
    offset += padded(size);
  }
  return [{ bytes, view }, plain];
}

function bufferOf({ bytes, view }: Located, frame: Frame, index: number) {
  const at = frame.bodyAt + readSize(view, frame.buffersAt + pairSize * index);
  const stored = readSize(view, frame.buffersAt + pairSize * index + 8);
  if (stored > 0 && stored < SIZE_BYTES) throw wrongSize();
  const content = bytes.subarray(at + SIZE_BYTES, at + stored);
  const compressed = stored > 0 && view.getBigInt64(at, true) !== NOT_COMPRESSED;
  return { content, compressed, size: compressed ? readSize(view, at) : content.length };
}

function decodeZstd(input: Uint8Array, output: Uint8Array): number {
  let written = 0;
  const decoder = new Decompress((part) => {
    if (written + part.length > output.length) throw wrongSize();
    output.set(part, written);
    written += part.length;
  });
  if (input.length > 0) decoder.push(input, true);
  return written;
}

function wrongSize(): Error {
  return new Error("a compressed buffer does not unpack to the size that it states");
}
