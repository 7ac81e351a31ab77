/** The entry for `node --import`: lets node files run with no build step and nothing installed beside them. */
import { writeSync } from "node:fs";
import Module from "node:module";
import { pathToFileURL } from "node:url";
import { systemCodeOf } from "../../graph/errors.ts";
import { distFile } from "../../mesh/package.ts";
import { useCompileCache } from "./cache.ts";
import { SYNTAX_ERROR } from "./compile.ts";
import { load, resolve } from "./hooks.ts";
import { supplyToRequire } from "./supplied.ts";

process.setSourceMapsEnabled(true);
useCompileCache();
supplyToRequire();

// Hooks on this thread save the start-up time and memory of another. In their first releases they broke
// `require` of an ES module, so they are used only from the versions where that is known to work.
const [major = 0, minor = 0, patch = 0] = process.versions.node.split(".").map(Number);
const mature =
  major >= 26 ||
  (major === 24 && minor >= 16) ||
  (major === 22 && (minor > 22 || (minor === 22 && patch >= 3)));
const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
if (mature && registerHooks) registerHooks({ resolve, load });
else Module.register(pathToFileURL(distFile("hooks.js")));

// Left to itself, Node would bury the message in lines about its own loader.
process.on("uncaughtExceptionMonitor", (error) => {
  if (systemCodeOf(error) !== SYNTAX_ERROR || process.listenerCount("uncaughtException") > 0) return;
  writeSync(2, `${error.message}\n`);
  process.exit(1);
});
