/** Encodes a thumbnail as a PNG, in a URL that the dashboard can show. */
import { crc32, deflateSync } from "node:zlib";
import type { Thumbnail } from "../../mesh/arrow/thumbnail.ts";

const SIGNATURE = Buffer.from("89504e470d0a1a0a", "hex");
/** Eight bits for each of red, green and blue; the only compression and filtering there are; no interlacing. */
const FORMAT = Buffer.of(8, 2, 0, 0, 0);

export function pngUrl({ width, height, pixels }: Thumbnail): string {
  const stride = 3 * width;
  // Each row begins with the number of its filter, and 0 is none.
  const rows = Buffer.alloc(height * (stride + 1));
  for (let y = 0; y < height; y++)
    rows.set(pixels.subarray(y * stride, (y + 1) * stride), y * (stride + 1) + 1);
  const png = Buffer.concat([
    SIGNATURE,
    chunk("IHDR", word(width), word(height), FORMAT),
    chunk("IDAT", deflateSync(rows)),
    chunk("IEND"),
  ]);
  return `data:image/png;base64,${png.toString("base64")}`;
}

function chunk(type: string, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat([Buffer.from(type), ...parts]);
  return Buffer.concat([word(content.length - type.length), content, word(crc32(content))]);
}

function word(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
