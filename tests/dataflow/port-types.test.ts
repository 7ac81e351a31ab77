import { expect, test } from "vitest";
import { flow } from "../harness/flows.ts";
import { headrace } from "../harness/index.ts";

const imports = 'import { operator, sink, source } from "headrace"; import { z } from "zod";';

/** The sender is in a module, on a machine of its own. */
function run(consumer: string) {
  const files = {
    "parts/read.yml":
      "module: { name: read, outputs: [out] }\nnodes: [{ id: rows, path: rows.ts, outputs: [out] }]",
    "parts/rows.ts": `${imports} export default source({
      output: z.object({ delay: z.string() }),
      *run() { console.log("has begun"); yield { delay: "12" }; },
    });`,
    "sum.ts": `${imports} export default ${consumer};`,
  };
  const sum = { on: "b", operators: [{ id: "add", path: "sum.ts", inputs: { in: "read/out" } }] };
  return headrace(["run", flow({ read: { module: "parts/read.yml", on: "a" }, sum }, {}, files)]);
}

test("ports that cannot match fail the start, before any node begins", async () => {
  const { code, stdout, stderr } = await run(
    "sink({ input: z.object({ delay: z.number() }), process() {} })",
  );
  expect(stderr).toContain(
    'The edge from "read.rows/out" to "sum/add/in" joins types that cannot match: the field "delay" is a string in the output, but must be a number',
  );
  expect(stdout + stderr).not.toContain("has begun");
  expect(code).toBe(1);
});

test("records fit an operator that declares an array of them", async () => {
  const { code, stdout } = await run(`operator({
    inputs: { in: z.array(z.object({ delay: z.string() })) },
    onEvent: (event) => event.type === "input" && console.log("got", event.value[0].delay),
  })`);
  expect(stdout).toMatch(/has begun.*got 12|got 12.*has begun/s);
  expect(code).toBe(0);
});
