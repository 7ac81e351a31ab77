/** Node files run under the built loader, in folders with nothing installed. */
import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { loaderFlags } from "../../mesh/package.ts";

let folder: string;
const at = (path: string) => join(folder, path);
beforeEach(() => {
  folder = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "headrace loader #é-")));
});
afterEach(() => fs.rmSync(folder, { recursive: true }));

/** Writes the files and runs the first. */
function run(files: Record<string, string>, env: NodeJS.ProcessEnv = {}) {
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(at(path)), { recursive: true });
    fs.writeFileSync(at(path), content);
  }
  const args = [...loaderFlags(), Object.keys(files)[0] as string];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, {
    cwd: folder,
    env: { HEADRACE_HOME: at("home"), ...env },
    encoding: "utf8",
    timeout: 60_000,
  });
  return { status, stdout: stdout.trim(), stderr };
}

const printed = (stdout: string) => ({ status: 0, stdout, stderr: "" });

test("an author's own module hooks work beside Headrace's", () => {
  const hooks = `export const resolve = (name, context, next) => name === "magic" ? { url: "data:text/javascript,export default 7", shortCircuit: true } : next(name, context);`;
  const main = `import { register } from "node:module";
    register("./hooks.mjs", import.meta.url);
    console.log((await import("./later.ts")).default);`;
  const later = 'import magic from "magic"; import "headrace"; export default magic as number;';
  expect(run({ "main.ts": main, "hooks.mjs": hooks, "later.ts": later })).toEqual(printed("7"));
});

test.each([undefined, "{}", '{"type":"commonjs"}', '{"type":"module"}'])(
  "modules run under package.json %s",
  (manifest) => {
    const result = run({
      "main.js": `import a from "./a.ts"; import b from "./b.js"; import c from "./c"; import d from "./d";
      import e from "./e.mjs"; import f from "./f.cjs"; console.log(await a, b, c, d, e, f, (await import("./g")).default)`,
      "a.ts": "enum E { A = 1 }; export default await Promise.resolve(E.A)",
      "b.ts": "export default 2 as number",
      "c.tsx": "/** @jsx h */ const h = () => 3; export default <p />",
      "d/index.js": "export default 4",
      "e.mts": "export default 5 as number",
      "f.cjs": "module.exports = 6",
      "g.ts": "{ using _ = null; } export default 7",
      ...(manifest && { "package.json": manifest }),
    });
    expect(result).toEqual(printed("1 2 3 4 5 6 7"));
  },
);

test("CommonJS stays CommonJS, and may require the supplied packages", () => {
  const result = run({
    "main.js": `console.log(require.main === module, require("./other"), typeof require("zod").z, typeof require("apache-arrow").Table);
      import("headrace").then((api) => console.log(api.Node === require("headrace").Node))`,
    "other.js": "module.exports = 1",
  });
  expect(result).toEqual(printed("true 1 object function\ntrue"));
});

test("packages are supplied, with their subpaths", () => {
  const result = run({
    "main.ts": `import { z } from "zod"; import * as mini from "zod/mini"; import { trace } from "@opentelemetry/api";
      import { Table } from "apache-arrow"; import * as arrow from "apache-arrow/Arrow.node"; import "apache-arrow/enum";
      import "headrace"; import "headrace/register";
      console.log(z.string().parse("a"), mini.number().parse(1), typeof trace.getTracer, Table === arrow.Table)`,
  });
  expect(result).toEqual(printed("a 1 function true"));
});

test("the folder's own zod wins, and its own headrace and Arrow do not", () => {
  const names = ["zod", "headrace", "apache-arrow"];
  const result = run({
    "src/main.ts": `for (const name of ${JSON.stringify(names)}) console.log("own" in (await import(name)))`,
    ...Object.fromEntries(names.map((name) => [`node_modules/${name}/index.js`, "exports.own = true"])),
  });
  expect(result).toEqual(printed("true\nfalse\nfalse"));
});

test("a stack points at the TypeScript line, also from the cache", () => {
  const files = { "my node.ts": "interface A {\n  a: 1;\n}\n\nthrow new Error('boom');" };
  for (const _ of ["cold", "warm"]) expect(run(files).stderr).toContain(`${at("my node.ts")}:5:7`);
});

test.each(["bad.ts", "bad.js", "bad.mjs"])("a syntax error in %s is one message", (name) => {
  expect(run({ "main.ts": `import "./${name}"`, [name]: "\nlet é = ;" })).toEqual({
    status: 1,
    stdout: "",
    stderr: `${at(name)}:2:9  syntax error: Unexpected ";"\n  let é = ;\n          ^\n`,
  });
});

test("a host can catch the syntax error of a file that it imports", () => {
  const host = `import("./bad.ts").catch((error) => console.log(error.message.includes("bad.ts:1:5")))`;
  expect(run({ "host.cjs": host, "bad.ts": "a = ;" })).toEqual(printed("true"));
});

test("a warm start needs no esbuild; an edit or a damaged entry is compiled again", () => {
  expect(run({ "main.ts": "console.log(1)" })).toEqual(printed("1"));
  const broken = { ESBUILD_BINARY_PATH: "/usr/bin/false" };
  expect(run({ "main.ts": "console.log(1)" }, broken)).toEqual(printed("1"));
  expect(run({ "main.ts": "console.log(2)" }, broken).status).toBe(1);
  for (const name of fs.readdirSync(at("home/cache/compiled")))
    fs.truncateSync(at(`home/cache/compiled/${name}`));
  expect(run({ "main.ts": "console.log(1)" })).toEqual(printed("1"));
});

test("the cache is bounded, and optional", () => {
  const stale = Object.fromEntries(
    Array.from({ length: 2100 }, (_, index) => [`home/cache/compiled/${index}`, ""]),
  );
  expect(run({ "main.ts": "console.log(1)", ...stale })).toEqual(printed("1"));
  expect(fs.readdirSync(at("home/cache/compiled"))).toHaveLength(2000);
  expect(run({ "main.ts": "console.log(1)" }, { HEADRACE_HOME: at("main.ts/home") })).toEqual(printed("1"));
});

test.runIf(process.platform === "linux")("no esbuild process stays behind", () => {
  const main = `import { spawnSync } from "node:child_process";
    console.log(spawnSync("pgrep", ["-P", String(process.pid)]).status, process.env.ESBUILD_WORKER_THREADS)`;
  expect(run({ "main.ts": main })).toEqual(printed("1 undefined"));
});
