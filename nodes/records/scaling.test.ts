/** The built-ins give the same results when their replicas change in mid-stream, and their state is shared out anew. */
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { encode } from "../../mesh/arrow/encode.ts";
import { Payload } from "../../mesh/arrow/payload.ts";
import { defaultConverter } from "../../mesh/arrow/rows/convert.ts";
import { replicaFor } from "../../mesh/edge/send/partition.ts";
import type { Untyped } from "../../node-api/runtime/inputs/events.ts";
import { conform } from "../../node-api/runtime/operator-host/schema.ts";
import { inherit } from "../../node-api/runtime/state/commit.ts";
import { type Image, SavedState } from "../../node-api/runtime/state/saved-state.ts";
import dedupe from "../builtin/dedupe.ts";
import join from "../builtin/join.ts";
import window from "../builtin/window.ts";

vi.mock("../../node-api/index.ts", () => ({ vertex: (options: unknown) => options }));

function imageOf(value: unknown): Image {
  const saved = new SavedState();
  saved.value = value;
  saved.seal();
  return saved.image as Image;
}

const rowOf = (record: object) => new Payload(encode(record)).tableRows().rows[0];

/** Each stage is a number of replicas and the records that they get, partitioned by `k`. */
async function run(
  builtin: Untyped,
  params: object,
  stages: [number, Untyped[]][],
  asRows = false,
): Promise<string[]> {
  const out: string[] = [];
  const emit = (record: object) =>
    void out.push(
      JSON.stringify(
        Object.entries(defaultConverter.record(record))
          .filter(([, value]) => value !== null)
          .sort(),
      ),
    );
  const inputs = builtin === join ? ["left", "right"] : ["in"];
  let contexts: Untyped[] = [];
  for (const [replicas, records] of stages) {
    const parents = new Map(contexts.map(({ state }, index) => [index, imageOf(state)]));
    contexts = Array.from({ length: replicas }, (_, replica) => {
      const context: Untyped = { replicas, inputs, emit, partitionedBy: () => "k", log: { warn() {} } };
      context.params = conform(builtin.params, params, "params");
      const saved = new SavedState();
      saved.value = builtin.init(context);
      const { image, orphans } = inherit(parents, parents.size, { replica, replicas, keyed: true });
      expect(orphans).toBe(0);
      if (image) saved.restore(image);
      return Object.assign(context, { state: saved.value });
    });
    for (const { side = 0, ...record } of records) {
      const context = contexts[replicaFor(record.k, replicas)];
      context.input = inputs[side % inputs.length];
      try {
        const result = await builtin.process(asRows ? rowOf(record) : record, context);
        if (!builtin.mode && result) emit(result);
      } catch (error) {
        if (!/is late/.test(String(error))) throw error;
        out.push("late");
      }
    }
  }
  for (const context of contexts) await builtin.finish?.(context);
  return out.sort();
}

const record = fc.record({
  k: fc.constantFrom<unknown>("a", "b", "", "a\0b", "\0", 0, 7, null, true, new Date(5)),
  j: fc.constantFrom("x", "y\0"),
  v: fc.nat(2),
  side: fc.nat(1),
});
const stages = fc.array(
  fc.tuple(fc.integer({ min: 1, max: 4 }), fc.array(record, { maxLength: 25, size: "max" })),
  { minLength: 2, maxLength: 4 },
);
const aggregates = { n: "count", sum: { sum: "v" } };

test.each([
  ["dedupe of whole records", dedupe, {}],
  ["dedupe by one field", dedupe, { key: "k" }],
  ["dedupe by two fields", dedupe, { key: ["j", "k"] }],
  ["a window over the whole stream", window, { key: ["j", "k"], aggregates }],
  ["a window of a count", window, { key: "k", count: 3, aggregates }],
  ["an outer join", join, { key: ["j", "k"], type: "outer", right_prefix: "right_" }],
])("%s", async (_, builtin, params) => {
  const property = fc.asyncProperty(stages, async (given) => {
    expect(await run(builtin, params, given)).toEqual(
      await run(builtin, params, [[1, given.flatMap(([, records]) => records)]]),
    );
  });
  await fc.assert(property, { seed: 5, numRuns: 30 });
});

test("no replica opens a window of time again that an earlier one has closed", async () => {
  const keys = [..."abcdefgh"];
  const at = (t: number, some = keys) => some.map((k) => ({ k, t: new Date(t), v: 1 }));
  const out = await run(window, { key: "k", time: "t", duration: "1s", aggregates }, [
    [1, [...at(0), ...at(5000, ["a"])]],
    [3, at(1)],
  ]);
  expect(out.filter((line) => line === "late")).toHaveLength(keys.length);
  expect(out).toHaveLength(2 * keys.length + 1);
});

test("null and false stay with their replica, while a number follows its key", () => {
  const parents = new Map([
    [
      0,
      imageOf(
        new Map<unknown, string>([
          [null, "own"],
          [false, "own"],
          [1, "keyed"],
        ]),
      ),
    ],
  ]);
  for (const replica of [0, 1, 2]) {
    const { image } = inherit(parents, 1, { replica, replicas: 3, keyed: true });
    expect([...(image as Image).entries.keys()]).toEqual([
      ...(replica === 0 ? [null, false] : []),
      ...(replicaFor(1, 3) === replica ? [1] : []),
    ]);
  }
});

test("a join of tables' rows, whose types every new replica needs", async () => {
  const params = { key: "k", type: "outer", right_prefix: "right_" };
  const property = fc.asyncProperty(stages, async (given) => {
    const records = given.flatMap(([, some]) => some);
    const asNumbers = records.map((each) => ({
      ...each,
      k: each.k instanceof Date ? Number(each.k) : each.k,
    }));
    expect(await run(join, params, given, true)).toEqual(await run(join, params, [[1, asNumbers]]));
  });
  await fc.assert(property, { seed: 15, numRuns: 60 });
});
