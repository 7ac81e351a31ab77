import { expect, test } from "vitest";
import { flow } from "../harness/flows.ts";
import { headrace, startCluster } from "../harness/index.ts";

test("pinned nodes are grouped, and names stay text", async () => {
  const file = flow({
    end: { path: "x", on: "a", outputs: ["out"], inputs: { tick: "headrace/timer/millis/100" } },
    __x__: { path: "x", inputs: { in: { source: "end/out", queue_size: 1 } } },
  });
  expect((await headrace(["graph", file])).stdout).toBe(`flowchart LR
  subgraph m0["a"]
    n0["end"]
  end
  n1["#95;#95;x#95;#95;"]
  n0t0(["every 100ms"]) -->|"tick"| n0
  n0 -.->|"out → in"| n1
`);
});

test("with --plan, the cluster places the rest", async () => {
  const cluster = await startCluster();
  const { stdout } = await cluster.cli(["graph", flow({ free: { path: "x" } }), "--plan"]);
  expect(stdout).toContain('subgraph m0["a"]\n    n0["free"]');
});
