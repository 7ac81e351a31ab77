/** A bundle is a dataflow's folder as a deterministic tar.gz, named by its SHA-256 digest. */
export { MAX_BUNDLE_BYTES } from "./bundle/format.ts";
export { packBundle } from "./bundle/pack.ts";
export { unpackBundle } from "./bundle/unpack.ts";
