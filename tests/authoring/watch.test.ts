import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { operatorFlow } from "../harness/flows.ts";
import { spawnHeadrace } from "../harness/index.ts";

test("run --watch reloads only the edited node, outlasts a broken edit, and loses nothing", async () => {
  const file = operatorFlow(
    {
      numbers: {
        op: "source({ async *run() { for (let n = 0; ; n++) { yield n; await sleep(20); } } })",
        outputs: ["out"],
      },
      label: { path: "label.ts", inputs: { in: "numbers/out" }, outputs: ["out"] },
      show: { op: "sink({ process: (text) => console.log(text) })", inputs: { in: "label/out" } },
    },
    {},
    {
      "label.ts": `import { vertex } from "headrace";
        import { word } from "./word.ts";
        export default vertex({ init: () => 0, process: (n, ctx) => word + " " + n + " " + ctx.state++ });`,
      "word.ts": 'export const word = "first";',
    },
  );
  const edit = (name, text) => writeFileSync(join(dirname(file), name), text);
  const run = spawnHeadrace(["run", file, "--watch", "--grace", "20s"]);
  await run.waitFor("first 3");
  edit("word.ts", "export const word = ;");
  await run.waitFor(/word\.ts:1:\d+/);
  edit("word.ts", 'export const word = "second";');
  await run.waitFor(/second \d+/);
  edit(
    "flow.yml",
    `${readFileSync(file, "utf8")}  - { id: extra, path: "builtin:///print", inputs: { in: numbers/out } }\n`,
  );
  await run.waitFor(/^extra +\| /m);

  const { code, stdout, stderr } = await run.stop("SIGINT");
  expect(code).toBe(0);
  expect(stderr.match(/Node ".*" is being \w+/g)).toEqual([
    ...Array(2).fill('Node "label" is being restarted'),
    'Node "extra" is being added',
  ]);
  const shown = [...stdout.matchAll(/(?:first|second) (\d+) (\d+)/g)].map(([, n, count]) => [
    Number(n),
    Number(count),
  ]);
  expect(shown).toEqual(shown.map((_, n) => [n, n]));
});
