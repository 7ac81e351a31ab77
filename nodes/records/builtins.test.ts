/** The built-ins against plain calculations. Their callbacks are driven directly, with no cluster. */
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import type { Untyped } from "../../node-api/runtime/inputs/events.ts";
import { conform } from "../../node-api/runtime/operator-host/schema.ts";
import { RecordFailure } from "../../node-api/typescript/operators/record-context.ts";
import dedupe from "../builtin/dedupe.ts";
import filter from "../builtin/filter.ts";
import join from "../builtin/join.ts";
import sort from "../builtin/sort.ts";
import window from "../builtin/window.ts";

vi.mock("../../node-api/index.ts", () => ({ vertex: (options: unknown) => options }));

interface Setting {
  /** Before each record, the state is replaced by a copy, as after a crash. */
  restore?: boolean;
  durable?: boolean;
  replicas?: number;
  partitions?: Record<string, string>;
}

const CLOSE = Symbol("close");

/** A join is fed `[input, record]`. */
async function run(builtin: Untyped, params: object, feed: Untyped[], setting: Setting = {}) {
  const out: Untyped[] = [];
  const errors: string[] = [];
  const warnings: string[] = [];
  const context: Untyped = {
    replicas: 1,
    ...setting,
    params: conform(builtin.params, params, "params"),
    inputs: builtin === join ? ["left", "right"] : ["in"],
    partitionedBy: (input: string) => setting.partitions?.[input],
    emit: (record: unknown) => void out.push(structuredClone(record)),
    log: { warn: (text: string) => warnings.push(text) },
  };
  context.state = builtin.init?.(context);
  for (const item of feed) {
    const [input, record] = builtin === join ? item : ["in", item];
    context.input = input;
    if (setting.restore) context.state = structuredClone(context.state);
    try {
      const result = await (record === CLOSE ? builtin.closed(context) : builtin.process(record, context));
      if (!builtin.mode && result !== undefined) out.push(result);
    } catch (error) {
      if (error instanceof RecordFailure) throw error;
      errors.push((error as Error).message);
    }
  }
  await builtin.finish?.(context);
  return { out, errors, warnings };
}

const OPTIONS = { seed: 4, numRuns: 150 };
const upTo = (max: number, min = 0) => fc.integer({ min, max });
const key = fc.constantFrom("a", "b", "__proto__", "");
const rows = fc
  .array(fc.record({ k: key, t: upTo(30, -10), v: fc.option(upTo(5, -5)) }), { maxLength: 60, size: "max" })
  .map((list) => list.map((row, id) => ({ ...row, id })));
const numbered = (count: number) => Array.from({ length: count }, (_, id) => ({ id, k: (id * 7919) % 101 }));
const bag = (records: object[]) =>
  records
    .map((record) =>
      JSON.stringify(
        Object.entries(record)
          .filter(([, value]) => value !== null)
          .sort(),
      ),
    )
    .sort();

describe("filter", () => {
  test("agrees with plain comparisons", () =>
    fc.assert(
      fc.asyncProperty(rows, upTo(5, -5), fc.boolean(), async (records, limit, any) => {
        const where = [
          { field: "v", ge: limit, lt: 4 },
          { field: "k", not_in: ["a", ""] },
        ];
        const { out } = await run(filter, { where, match: any ? "any" : "all" }, records);
        const met = ({ k, v }: Untyped) =>
          Number(v !== null && v >= limit && v < 4) + Number(k !== "a" && k !== "");
        expect(out).toEqual(records.filter((record) => met(record) >= (any ? 1 : 2)));
      }),
      OPTIONS,
    ));

  test.each([
    [null, { le: 0 }, false],
    [null, { ne: 0 }, true],
    [[1], { ne: null }, true],
    [Number.NaN, { ge: 0 }, false],
    [Number.NaN, { eq: null }, false],
    [5n, { eq: 5 }, true],
    [2n ** 60n + 1n, { gt: String(2n ** 60n) }, true],
    [new Date("2024-03-01T10:00Z"), { eq: "2024-03-01 10:00:00", gt: "2024-03-01" }, true],
    ["harbour", { contains: "rb", starts_with: "h", ends_with: "r" }, true],
    [new Date(0), { lt: "2024-02-30" }, /is a date, but is compared with "2024-02-30"/],
    ["5", { eq: 5 }, /is text, but is compared with 5/],
    [5, { contains: "5" }, /is a number, but the condition is for text/],
  ])("%o against %o: %s", async (x, tests, expected) => {
    const { out, errors } = await run(filter, { where: { field: "x", ...tests } }, [{ x }]);
    if (expected instanceof RegExp) expect(errors[0]).toMatch(expected);
    else expect([out.length, errors]).toEqual([Number(expected), []]);
  });

  test("fails a record that lacks a field, unless the field is optional", async () => {
    const where = { field: "dealy", eq: null };
    expect((await run(filter, { where }, [{ delay: 1 }])).errors[0]).toContain('Did you mean "delay"?');
    expect((await run(filter, { where, optional: "dealy" }, [{ delay: 1 }])).out).toHaveLength(1);
  });
});

describe("sort", () => {
  test("is stable on several keys, spilled or restored", () =>
    fc.assert(
      fc.asyncProperty(rows, fc.constantFrom(1, 2000, "1MiB"), async (records, memory) => {
        const by = [{ field: "v", order: "descending" }, "t"];
        const { out } = await run(sort, { by, memory }, records, { restore: memory === "1MiB" });
        expect(out).toEqual(records.toSorted((a, b) => (b.v ?? -99) - (a.v ?? -99) || a.t - b.t));
      }),
      { ...OPTIONS, numRuns: 60 },
    ));

  test("merges runs of several levels, and keeps types", async () => {
    const records = numbered(1500).map((row) => ({
      ...row,
      at: new Date(row.id),
      bytes: Buffer.of(row.k),
      n: 1n,
    }));
    const { out } = await run(sort, { by: "k", memory: 2000 }, records);
    expect(out).toEqual(structuredClone(records.toSorted((a, b) => a.k - b.k)));
  });

  test("orders every kind of value", async () => {
    const values = [false, true, -1, 2n, 2.5, new Date(0), "10", "9", Number.NaN, null];
    const { out } = await run(
      sort,
      { by: "x" },
      values.toReversed().map((x) => ({ x })),
    );
    expect(out.map(({ x }) => x)).toEqual(values);
  });
});

describe("dedupe", () => {
  test("keeps the first of each key that it remembers", () =>
    fc.assert(
      fc.asyncProperty(
        rows,
        fc.option(upTo(8, 1), { nil: undefined }),
        fc.boolean(),
        async (records, remember, restore) => {
          const kept: typeof records = [];
          for (const record of records)
            if (!kept.slice(-(remember ?? 99)).some(({ k, v }) => k === record.k && v === record.v))
              kept.push(record);
          expect((await run(dedupe, { key: ["k", "v"], remember }, records, { restore })).out).toEqual(kept);
        },
      ),
      OPTIONS,
    ));

  test("compares whole records by content", async () => {
    const distinct = [{ a: 1, b: [2] }, { a: "1", b: [2] }, { a: 1, b: [[2]] }, 1, "1"];
    expect((await run(dedupe, {}, [...distinct, { b: [2], a: 1, c: null }, 1])).out).toEqual(distinct);
  });

  test("stays small when it forgets", async () => {
    expect((await run(dedupe, { key: "id", remember: 5, memory: 1000 }, numbered(500))).out).toHaveLength(
      500,
    );
  });
});

describe("join", () => {
  test("agrees with nested loops, however the sides interleave", () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.constantFrom("left", "right"), fc.option(upTo(6))), {
          maxLength: 30,
          size: "max",
        }),
        fc.constantFrom("inner", "left", "outer"),
        fc.boolean(),
        async (arrivals, type, restore) => {
          const feed: Untyped[] = arrivals.map(([side, k], id) => [
            side,
            side === "left" ? { k, id } : { j: k, id },
          ]);
          const from = (wanted: string) =>
            feed.filter(([side]) => side === wanted).map(([, record]) => record);
          const [left, right] = [from("left"), from("right")];
          const meet = (a: Untyped, b: Untyped) => a.k !== null && a.k === b.j;
          const expected = left.flatMap((a) =>
            right.filter((b) => meet(a, b)).map((b) => ({ ...a, r_id: b.id })),
          );
          if (type !== "inner") expected.push(...left.filter((a) => !right.some((b) => meet(a, b))));
          if (type === "outer")
            for (const b of right) if (!left.some((a) => meet(a, b))) expected.push({ k: b.j, r_id: b.id });
          for (const side of ["left", "right"])
            feed.splice(feed.findLastIndex(([input]) => input === side) + 1, 0, [side, CLOSE]);
          const { out } = await run(join, { key: "k", right_key: "j", right_prefix: "r_", type }, feed, {
            restore,
          });
          expect(bag(out)).toEqual(bag(expected));
        },
      ),
      OPTIONS,
    ));

  test("holds nothing of one side once the other has closed", async () => {
    const feed = [
      ["right", { k: 0, name: "x" }],
      ["right", CLOSE],
      ...numbered(500).map((row) => ["left", row]),
    ];
    const { out } = await run(join, { key: "k", type: "left", memory: 1000 }, feed);
    expect(out).toEqual(numbered(500).map((row) => ({ ...row, name: row.k === 0 ? "x" : null })));
  });
});

describe("window", () => {
  const aggregates = Object.fromEntries([
    ["n", "count"],
    ...["count", "sum", "mean", "min", "max", "first", "last"].map((kind) => [kind, { [kind]: "v" }]),
  ]);
  function summary(records: Untyped[]) {
    const values: number[] = records.map(({ v }) => v).filter((v) => v !== null);
    const counts = { k: records[0].k, n: records.length, count: values.length };
    if (values.length === 0) return counts;
    const sum = values.reduce((a, b) => a + b);
    const [min, max] = [Math.min(...values), Math.max(...values)];
    return { ...counts, sum, mean: sum / values.length, min, max, first: values[0], last: values.at(-1) };
  }
  const groups = (records: Untyped[]) =>
    [...new Set(records.map(({ k }) => k))].map((k) => records.filter((record) => record.k === k));
  const shape = fc.tuple(upTo(6, 1), upTo(4)).map(([step, more]) => ({ step, size: step + more }));

  test("over the whole stream is a group-by", () =>
    fc.assert(
      fc.asyncProperty(rows, fc.boolean(), async (records, restore) => {
        const { out } = await run(window, { key: "k", aggregates }, records, { restore });
        expect(bag(out)).toEqual(bag(groups(records).map(summary)));
      }),
      OPTIONS,
    ));

  test("by count takes slices of each key's records", () =>
    fc.assert(
      fc.asyncProperty(rows, shape, fc.boolean(), async (records, { size, step }, restore) => {
        const expected = groups(records).flatMap((group) =>
          group.flatMap((_, start) => {
            const slice = group.slice(start, start + size);
            return start % step
              ? []
              : { ...summary(slice), window_start: start, window_end: start + slice.length };
          }),
        );
        const { out } = await run(window, { key: "k", aggregates, count: size, every: step }, records, {
          restore,
        });
        expect(bag(out)).toEqual(bag(expected));
      }),
      OPTIONS,
    ));

  test("by event time counts each record in all its windows, or as late", () =>
    fc.assert(
      fc.asyncProperty(
        rows,
        shape,
        upTo(40),
        fc.boolean(),
        async (records, { size, step }, lateness, restore) => {
          const starts = Array.from({ length: 60 }, (_, index) => (index - 25) * step);
          const covers = (start: number, t: number) => start <= t && t < start + size;
          const timely = records.filter(({ t }, index) => {
            const watermark = Math.max(...records.slice(0, index).map((other) => other.t)) - lateness;
            return starts.every((start) => !covers(start, t) || start + size > watermark);
          });
          const expected = starts.flatMap((start) =>
            groups(timely.filter(({ t }) => covers(start, t))).map((group) => ({
              ...summary(group),
              window_start: new Date(start),
              window_end: new Date(start + size),
            })),
          );
          const times = { time: "t", duration: `${size}ms`, every: `${step}ms`, lateness: `${lateness}ms` };
          const { out, errors, warnings } = await run(window, { key: "k", aggregates, ...times }, records, {
            restore,
          });
          const late = records.length - timely.length;
          expect(bag(out)).toEqual(bag(expected));
          expect(out).toEqual(out.toSorted((a, b) => a.window_start - b.window_start));
          expect(errors).toHaveLength(late);
          expect(warnings).toEqual(late ? [`Late records, sent to "error": ${late}.`] : []);
        },
      ),
      OPTIONS,
    ));

  test("frees the windows that it has emitted", async () => {
    const params = { key: "k", time: "id", duration: "2ms", memory: 3000 };
    expect((await run(window, params, numbered(500))).out).toHaveLength(500);
  });

  test("counts no records as 0, a failed record nowhere, and bigints exactly", async () => {
    expect((await run(window, {}, [])).out).toEqual([{ count: 0 }]);
    const params = { aggregates: { n: "count", sum: { sum: "v" } } };
    expect(await run(window, params, [{ v: 2n ** 60n }, { v: "3" }, { v: 1n }])).toMatchObject({
      out: [{ n: 2, sum: 2n ** 60n + 1n }],
      errors: ['"v" is text, and a sum needs numbers.'],
    });
  });
});

test.each<[RegExp, unknown, object, Untyped[], Setting?]>([
  [/durable sort cannot spill/, sort, { by: "k", memory: 2000 }, numbered(99), { durable: true }],
  [/"memory" of 2KiB/, dedupe, { memory: "2KiB" }, numbered(99)],
  [/"memory" of 2KiB/, dedupe, { memory: "2KiB" }, numbered(99), { restore: true }],
  [/"memory" of 2KiB/, window, { key: "id", memory: "2KiB" }, numbered(99)],
  [/"memory" of 2KiB/, join, { key: "k", memory: "2KiB" }, numbered(99).map((row) => ["left", row])],
  [
    /both sides have a field "id"/,
    join,
    { key: "k" },
    [
      ["left", { k: 1, id: 1 }],
      ["right", { k: 2, id: 1 }],
    ],
  ],
  [/Run one replica/, sort, { by: "k" }, [], { replicas: 2, partitions: { in: "k" } }],
  [/Run one replica/, window, {}, [], { replicas: 2 }],
  [/partition_by: "k"/, dedupe, { key: "k" }, [], { replicas: 2, partitions: { in: "id" } }],
  [
    /"right" partition_by: "b"/,
    join,
    { key: ["a", "b"] },
    [],
    { replicas: 2, partitions: { left: "b", right: "a" } },
  ],
  [/some records would be in none/, window, { count: 2, every: 3 }, []],
  [/two fields named "count"/, window, { key: "count" }, []],
  [/The functions are/, window, { aggregates: { x: { avg: "v" } } }, []],
  [/needs one of/, filter, { where: { field: "x" } }, []],
  [/Unrecognized key/, dedupe, { keys: "k" }, []],
])("refuses: %s", (message, builtin, params, feed, setting) =>
  expect(run(builtin, params, feed, setting)).rejects.toThrow(message),
);
