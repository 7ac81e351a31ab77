/** The record built-ins, chained in real processes. */
import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { shared, startCluster } from "../harness/index.ts";

const cluster = shared(() => startCluster());

const builtin = (name: string, params: object, inputs: object = {}, outputs = ["out"]) => ({
  path: `builtin:///${name}`,
  params,
  inputs,
  outputs,
});
const print = (source: string) => builtin("print", {}, { in: source }, []);

test("the built-ins work in a chain", async () => {
  const file = flow({
    sales: {
      outputs: ["rows", "shops"],
      code: `
        const rows = Array.from({ length: 600 }, (_, id) => ({ id, shop: id % 3, at: new Date(id * 1000) }));
        await node.send("rows", [...rows, ...rows, { id: 600, shop: 1, at: new Date(0) }]);
        await node.send("shops", [{ id: 1, name: "Quay\\u009b" }]);`,
    },
    open: builtin("filter", { where: { field: "shop", gt: 0 } }, { in: "sales/rows" }),
    once: builtin("dedupe", { key: "id" }, { in: "open/out" }),
    totals: {
      ...builtin(
        "window",
        { key: "shop", time: "at", duration: "5m" },
        { in: { source: "once/out", partition_by: "shop" } },
        ["out", "error"],
      ),
      replicas: 2,
    },
    named: builtin(
      "join",
      { key: "shop", right_key: "id", type: "left" },
      { left: "totals/out", right: "sales/shops" },
    ),
    sorted: builtin(
      "sort",
      { by: [{ field: "shop", order: "descending" }, "window_start"], memory: 1000 },
      { in: "named/out" },
    ),
    result: print("sorted/out"),
    late: print("totals/error"),
  });
  const ran = await Flow.finish(cluster(), file);
  const row = (shop: number, minute: number) => ({
    shop,
    window_start: new Date(minute * 60_000).toISOString(),
    window_end: new Date((minute + 5) * 60_000).toISOString(),
    count: 100,
    name: shop === 1 ? "Quay\u009b" : null,
  });
  expect(await ran.said("result")).toEqual([row(2, 0), row(2, 5), row(1, 0), row(1, 5)]);
  expect(await ran.said("late")).toMatchObject([
    { error: expect.stringContaining("late"), record: { id: 600 } },
  ]);
});

test("a window by arrival time closes while nothing comes, and ends with its input", async () => {
  const counts = (source: string) => builtin("window", { duration: "50ms" }, { in: source });
  const ran = await Flow.start(
    cluster(),
    flow({
      rare: builtin("timer", { period: "1h" }),
      brief: builtin("timer", { frequency: 100, count: 20 }),
      idle: counts("rare/out"),
      busy: counts("brief/out"),
      total: builtin("window", { aggregates: { ticks: { sum: "count" } } }, { in: "busy/out" }),
      first: print("idle/out"),
      second: print("total/out"),
    }),
  );
  await expect.poll(() => ran.said("first")).toMatchObject([{ count: 1 }]);
  await expect.poll(() => ran.said("second")).toEqual([{ ticks: 20 }]);
  expect(await ran.stop()).toMatchObject({ state: "stopped", error: null });
});
