/** The entry for `node --import`: lets node files run with no build step and nothing installed beside them. */
import { writeSync } from "node:fs";
import Module from "node:module";
import { pathToFileURL } from "node:url";
import { systemCodeOf } from "../../graph/errors.ts";
import { distFile } from "../../mesh/package.ts";
import { SYNTAX_ERROR } from "./compile.ts";
import { load, resolve } from "./hooks.ts";
import { supplyToRequire } from "./supplied.ts";

process.setSourceMapsEnabled(true);
supplyToRequire();

// Node 22.15 can run hooks on this thread, which saves the start-up time and memory of another.
const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
if (registerHooks) registerHooks({ resolve, load });
else Module.register(pathToFileURL(distFile("hooks.js")));

// Left to itself, Node would bury the message in lines about its own loader.
process.on("uncaughtExceptionMonitor", (error) => {
  if (systemCodeOf(error) !== SYNTAX_ERROR || process.listenerCount("uncaughtException") > 0) return;
  writeSync(2, `${error.message}\n`);
  process.exit(1);
});
