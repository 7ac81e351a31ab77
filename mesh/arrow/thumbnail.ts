/** Finds the tensors in a value that look like images, and scales them down for `topic echo` and the dashboard. */
import { isPlainObject } from "./format/kinds.ts";
import { Tensor } from "./format/tensor.ts";

export interface Thumbnail {
  width: number;
  height: number;
  /** Red, green and blue for each pixel, row by row. */
  pixels: Uint8Array;
}

/** Grey, RGB, and RGB with an alpha channel, which is not shown. */
const CHANNELS = [1, 3, 4];
/** A shorter side could be taken for the channels. */
const MIN_SIDE = 5;
/** How far into a value an image is looked for. */
const MAX_DEPTH = 3;
const MAX_ITEMS = 100;

/** The first image in the value, with no side longer than `maxSide`. */
export function thumbnailOf(value: unknown, maxSide: number, depth = 0): Thumbnail | undefined {
  if (value instanceof Tensor) return scaled(value, maxSide);
  if (typeof value !== "object" || value === null || depth === MAX_DEPTH) return undefined;
  const parts = Array.isArray(value) ? value : isPlainObject(value) ? Object.values(value) : [];
  for (const part of parts.slice(0, MAX_ITEMS)) {
    const found = thumbnailOf(part, maxSide, depth + 1);
    if (found) return found;
  }
  return undefined;
}

/** The image's size, and how many elements lie between two pixels and between two channels. */
function geometryOf({ shape }: Tensor) {
  const [first = 0, second = 0, third = 1] = shape;
  if (shape.length > 3) return undefined;
  if (CHANNELS.includes(third) && Math.min(first, second) >= MIN_SIDE)
    return { height: first, width: second, pixelStep: third, channelStep: third === 1 ? 0 : 1 };
  if (CHANNELS.includes(first) && Math.min(second, third) >= MIN_SIDE)
    return { height: second, width: third, pixelStep: 1, channelStep: first === 1 ? 0 : second * third };
  return undefined;
}

function scaled(tensor: Tensor, maxSide: number): Thumbnail | undefined {
  const image = tensor.dtype === "uint8" || tensor.dtype === "bool" ? geometryOf(tensor) : undefined;
  if (!image) return undefined;
  const gain = tensor.dtype === "bool" ? 255 : 1;
  const step = Math.max(1, Math.max(image.width, image.height) / maxSide);
  const width = Math.max(1, Math.round(image.width / step));
  const height = Math.max(1, Math.round(image.height / step));
  const pixels = new Uint8Array(3 * width * height);
  for (let y = 0, at = 0; y < height; y++) {
    const rowStart = Math.floor((y * image.height) / height) * image.width;
    for (let x = 0; x < width; x++) {
      const pixel = (rowStart + Math.floor((x * image.width) / width)) * image.pixelStep;
      for (let channel = 0; channel < 3; channel++)
        pixels[at++] = gain * (tensor.data[pixel + channel * image.channelStep] as number);
    }
  }
  return { width, height, pixels };
}
