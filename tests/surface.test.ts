/** What users' programs may rely on. surface.txt lists it, so that a name which goes away fails here. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";
import { z } from "zod";
import { clusterSchema } from "../cli/deploy/file.ts";
import { documentKeys, moduleFileKeys, moduleUseKeys, nodeKeys } from "../graph/schema/document.ts";
import { tasksKeys, workflowKeys } from "../graph/workflow/keys.ts";
import { DEFINITION } from "../node-api/runtime/operator-host/definition.ts";
import * as components from "../nodes/workflow/components.ts";
import * as brokers from "../nodes/workflow/triggers/brokers.ts";
import * as clocks from "../nodes/workflow/triggers/clocks.ts";
import * as webhook from "../nodes/workflow/triggers/webhook.ts";
import { headrace, startCluster } from "./harness/index.ts";
import { pages } from "./harness/samples.ts";

const FILE = "tests/surface.txt";
const read = (file) => readFileSync(file, "utf8");
const found = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);
const under = (title, names) => names.map((name) => `${title} ${name}`);

function exportsOf(file) {
  const listed = found(read(file), /^export (?:type )?\{([^}]*)\}/gm).flatMap((list) =>
    found(list, /(\w+)\s*(?:,|$)/g),
  );
  const passedOn = found(read(file), /^export \* from "([^"]+)"/gm).map((path) => join(dirname(file), path));
  return [
    ...listed,
    ...passedOn.flatMap(exportsOf),
    ...found(read(file), /^export (?:async )?(?:function|const|class|type|interface) (\w+)/gm),
  ];
}

/** Each key as its path from the root, past lists and mappings of the user's own names. */
function keysOf(schema) {
  const walk = (part, path) => [
    ...Object.entries(part.properties ?? {}).flatMap(([key, inner]) => [
      path + key,
      ...walk(inner, `${path}${key}.`),
    ]),
    ...[part.items, part.additionalProperties, part.anyOf, part.oneOf, part.allOf]
      .flat()
      .flatMap((inner) => (inner ? walk(inner, path) : [])),
  ];
  return walk(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), "");
}

async function commands() {
  const { stdout } = await headrace(["completion", "bash"]);
  return [...stdout.matchAll(/command="(.*) " first="(.*)" options="(.*)"/g)].flatMap(
    ([, command, ...words]) =>
      under(`command ${command}`, found(words.join(" "), /(\S+)/g)).filter(
        (line) => !/ --(help|version)$/.test(line),
      ),
  );
}

async function routes() {
  const { address, token } = await startCluster({ machines: {} });
  const response = await fetch(`http://${address}/api/v1/openapi.json`, {
    headers: { authorization: `Bearer ${token}` },
  });
  const { paths } = await response.json();
  return Object.entries(paths).flatMap(([path, methods]) => under(`route ${path}`, Object.keys(methods)));
}

async function builtins() {
  const files = readdirSync("nodes/builtin").filter((file) => !/^(conductor|step)\.|\.test\./.test(file));
  const lines = files.map(async (file) => {
    const { params } = (await import(`../nodes/builtin/${file.slice(0, -3)}.ts`)).default[DEFINITION];
    return under(`built-in ${file.slice(0, -3)}`, keysOf(params));
  });
  const parts = Object.values({ ...components, ...brokers, ...clocks, ...webhook }).flatMap(
    ({ name, ...part }) =>
      ["inports", "config", "outports"].flatMap((kind) =>
        under(`workflow ${name} ${kind}`, Object.keys(part[kind] ?? {})),
      ),
  );
  return [...(await Promise.all(lines)).flat(), ...parts];
}

test("nothing that has been offered is gone, and all that is offered is listed", async () => {
  const files = {
    dataflow: documentKeys(nodeKeys),
    module: moduleFileKeys,
    "module's use": moduleUseKeys,
    workflow: workflowKeys,
    tasks: tasksKeys,
    cluster: clusterSchema,
  };
  const offered = new Set([
    ...under("entry", Object.keys(JSON.parse(read("package.json")).exports)),
    ...under("export headrace", exportsOf("index.ts")),
    ...under("export headrace/ros2", exportsOf("node-api/typescript/ros2.ts")),
    ...under("export headrace/testing", exportsOf("node-api/testing/index.ts")),
    ...under(
      "python testing",
      found(read("node-api/python/headrace/testing/__init__.py").split("__all__")[1], /"(\w+)"/g),
    ),
    ...under("python", found(read("node-api/python/headrace/__init__.py"), /^ {4}"(\w+)",$/gm)),
    ...under("c", found(read("node-api/c/include/headrace.h"), /\b(headrace_\w+)\(/g)),
    ...Object.entries(files).flatMap(([name, schema]) => under(`key ${name}`, keysOf(schema))),
    ...(await Promise.all([commands(), routes(), builtins()])).flat(),
  ]);
  const listed = () => new Set(found(read(FILE), /(.+)/g));
  if (process.env.UPDATE_SURFACE)
    writeFileSync(FILE, `${[...new Set([...listed(), ...offered])].sort().join("\n")}\n`);
  const lacking = (lines, wanted) => [...wanted].filter((line) => !lines.has(line));
  expect(lacking(offered, listed()), "This breaks users' programs.").toEqual([]);
  expect(lacking(listed(), offered), "If it is to stay for good, run this with UPDATE_SURFACE=1.").toEqual(
    [],
  );
});

test("every export has a doc comment", () => {
  const sources = globSync(["index.ts", "{graph,mesh,node-api}/**/*.ts"]).map(read).join("\n");
  const isDocumented = (name) =>
    new RegExp(`\\*/\\nexport (async )?(function|class|type|interface) ${name}\\b`).test(sources);
  expect(exportsOf("index.ts").filter((name) => !isDocumented(name))).toEqual([]);
});

test("the manual names every export and flag", async () => {
  const manual = pages.map(read).join("");
  const flags = found((await commands()).join("\n"), / (--\S+)/g);
  const names = new Set([...exportsOf("index.ts"), ...flags]);
  expect([...names].filter((name) => !new RegExp(`(?<![\\w-])${name}(?![\\w-])`).test(manual))).toEqual([]);
});
