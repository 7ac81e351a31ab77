/** A bundle is a dataflow's folder as a deterministic tar.gz, named by its SHA-256 digest. */
export { MAX_BUNDLE_BYTES } from "./format.ts";
export { packBundle } from "./pack.ts";
export { unpackBundle } from "./unpack.ts";
