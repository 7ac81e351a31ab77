/** Reads version 1 of stored state, which is what `serialize` of node:v8 wrote. Nothing writes it any more. */
import { Deserializer } from "node:v8";
import { viewOfBytes } from "./views.ts";

/** The byte with which V8 begins everything that it serializes. */
export const VERSION_1_MARK = 0xff;

class Version1Reader extends Deserializer {
  /** Node writes a typed array as its kind, its size and its bytes. Its own reader fails on a kind that is newer than it. */
  _readHostObject(): ArrayBufferView {
    const kind = this.readUint32();
    return viewOfBytes(kind, this.readRawBytes(this.readUint32()));
  }
}

export function deserializeVersion1(bytes: Uint8Array): unknown {
  const reader = new Version1Reader(bytes);
  reader.readHeader();
  return reader.readValue();
}
