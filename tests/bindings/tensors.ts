/** Checks a compiled binding's role `tensors`: it sends on each tensor that it reads, or prints why it cannot. */
import { expect } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import type { Cluster } from "../harness/index.ts";

/** The role reads floats: the whole value from the input `whole`, and the field `x` from the input `field`. */
export async function checkTensors(cluster: Cluster, path: string): Promise<void> {
  const running = await Flow.finish(
    cluster,
    flow({
      reader: {
        path,
        args: ["tensors"],
        inputs: { whole: "ask/whole", field: "ask/field" },
        outputs: ["out"],
      },
      ask: {
        inputs: { in: "reader/out" },
        outputs: ["whole", "field"],
        before: 'import { Tensor } from "headrace";',
        code: `
          const floats = (count) => Float32Array.from({ length: count }, (_, at) => at + 1);
          const grid = new Tensor(floats(6), [2, 3]);
          async function ask(output, value) {
            await node.send(output, value);
            const event = await node.next();
            const { shape, data } = event.value ?? {};
            say(event.value instanceof Tensor ? [shape, data.at(-1) ?? null] : "refused");
            return event;
          }
          const { table } = await ask("whole", grid);
          await ask("whole", new Tensor(floats(1), []));
          await ask("whole", new Tensor(floats(0), [4, 0]));
          await ask("whole", new Tensor(floats(300000), [3, 100, 1000]));
          await ask("whole", floats(2));
          await ask("field", { n: 1, x: grid });
          await ask("field", { x: floats(3) });
          await ask("whole", new Tensor(new Float64Array(1), [1, 1]));
          await ask("field", { y: grid });
          await ask("field", { x: 1 });
          await ask("field", [{ x: grid }, { x: grid }]);
          for (const parameters of [{ shape: [3, 2] }, { shape: [9, 9] }, { shape: [2, 3], permutation: [1, 0] }]) {
            const column = table.selectAt([0]);
            const metadata = new Map(column.schema.fields[0].metadata).set("ARROW:extension:metadata", JSON.stringify(parameters));
            column.schema.fields[0] = column.schema.fields[0].clone({ name: "x", metadata });
            await ask("field", column);
          }`,
      },
    }),
  );
  expect(await running.said("ask")).toEqual([
    [[2, 3], 6],
    [[], 1],
    [[4, 0], null],
    [[3, 100, 1000], 300000],
    [[2], 2],
    [[2, 3], 6],
    [[3], 3],
    ...Array(4).fill("refused"),
    [[3, 2], 6],
    "refused",
    "refused",
  ]);
  expect(await running.lines("reader")).toEqual(
    [/Float64|"g"/, /no field "x"/, /"x" is no tensor/, /one row/, /does not fit/, /row-major/].map(
      (reason) => expect.stringMatching(reason),
    ),
  );
}
