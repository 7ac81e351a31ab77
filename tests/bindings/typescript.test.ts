import { fileURLToPath, pathToFileURL } from "node:url";
import { distFile } from "../../mesh/package.ts";
import { conformance } from "./conformance.ts";

conformance(true, () => [
  process.execPath,
  "--import",
  pathToFileURL(distFile("register.js")).href,
  fileURLToPath(new URL("typescript.ts", import.meta.url)),
]);
