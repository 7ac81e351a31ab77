import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";
import { conformance } from "./conformance.ts";
import { buildRust, needsCargo } from "./rust/build.ts";
import { checkSpans } from "./spans.ts";
import { checkTensors } from "./tensors.ts";

const available = needsCargo();
const roles = shared(async () => (available ? join(await buildRust(), "roles") : ""), 900_000);

describe("conformance", () => conformance(available, () => [roles()], {}, "forward"));

test("tensors are read and sent with their shape", async () => checkTensors(await startCluster(), roles()));

test("a dropped `next` loses no event, threads share a node, and TypeScript sees natural kinds", async () => {
  const running = await Flow.finish(
    await startCluster(),
    flow({
      impatient: { path: roles(), args: ["impatient"], inputs: { in: "feed/out" }, outputs: ["out"] },
      feed: {
        inputs: { in: "impatient/out" },
        outputs: ["out"],
        code: `await node.next();
          for (let n = 0; n < 100; n++) {
            const size = n % 25 ? n : 3e6;
            await node.send("out", new Uint8Array(size), { n });
            const { value, metadata } = await node.next();
            if (value.length !== size || metadata.n !== n) throw new Error("wrong message " + n);
          }`,
      },
      kinds: { path: roles(), args: ["kinds"], inputs: { in: "viewer/out" }, outputs: ["out"] },
      viewer: {
        inputs: { in: "kinds/out" },
        outputs: ["out"],
        before: 'import { inspect } from "node:util"; import { Table, Vector } from "apache-arrow";',
        code: `for (let n = 0; n < 9; n++) {
            const { value } = await node.next();
            say(value instanceof Table ? "table " + value.numRows : value instanceof Vector ? "vector " + value : inspect(value));
          }
          await node.send("out", "thanks");`,
      },
    }),
  );
  expect((await running.said("impatient"))[0]).toBeGreaterThan(100);
  expect(await running.said("viewer")).toEqual([
    "null",
    "'é'",
    "1.5",
    "7n",
    "true",
    "Float32Array(1) [ 1.5 ]",
    "[ { n: 2n }, { n: 3n } ]",
    "vector [2,3]",
    "table 4",
  ]);
  expect(await running.lines("kinds")).toEqual([
    "thanks",
    "The payload is not UInt8 without nulls: it has the type Utf8, length 1 and null count 0.",
  ]);
});

test("spans nest, sends continue them, and one that is left open ends with its event", async () => {
  const cluster = await startCluster();
  for (const role of ["spans", "async-spans"]) await checkSpans(cluster, roles(), role);
});
