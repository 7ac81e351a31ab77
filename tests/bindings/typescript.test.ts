import { fileURLToPath } from "node:url";
import { loaderFlags } from "../../mesh/package.ts";
import { conformance } from "./conformance.ts";

conformance(true, () => [
  process.execPath,
  ...loaderFlags(),
  fileURLToPath(new URL("typescript.ts", import.meta.url)),
]);
