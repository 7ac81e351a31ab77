#!/usr/bin/env node
/** The program behind `headrace`. It loads `main.ts` only once the compile cache is on. */
import { pathToFileURL } from "node:url";
import { distFile } from "../mesh/package.ts";
import { useCompileCache } from "../node-api/loader/cache.ts";

useCompileCache();
await import(pathToFileURL(distFile("cli-main.js")).href);
