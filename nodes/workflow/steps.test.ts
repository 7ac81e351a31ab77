import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { checkShape } from "../../graph/schema/shape.ts";
import { compileWorkflow } from "../../graph/workflow/compile.ts";
import { workflowKeys } from "../../graph/workflow/keys.ts";
import { firstReport, runLocally } from "../../node-api/typescript/workflow/run-locally.ts";
import * as fixtures from "../../tests/harness/components.ts";
import { addTo, builtinCatalog } from "./catalog.ts";
import { ender } from "./ending.ts";
import { stepOf } from "./steps.ts";

const catalog = builtinCatalog();
addTo(catalog, fixtures, "components.ts");
const origin = { folder: join(import.meta.dirname, "../../tests/harness"), env: [] };

function compiled(keys: object) {
  const { value, issues } = checkShape(workflowKeys, {
    triggers: [{ id: "t", use: "interval", config: { every: "1s" } }],
    ...keys,
  });
  return issues.length > 0 ? { issues } : compileWorkflow(value, catalog);
}

async function run(keys: object) {
  const { graph, issues } = compiled(keys);
  expect(issues).toEqual([]);
  const [conductor, ...nodes] = graph.nodes.map(({ operators }) => operators[0].params);
  const steps = await Promise.all(nodes.map(({ step }) => stepOf(step, origin)));
  const setting = {
    run: "1",
    signal: new AbortController().signal,
    now: () => performance.now(),
    log: { warn() {} },
  };
  const reports = await runLocally(steps, firstReport("workflow", { tick: 7 }, setting), setting);
  return { reports, ...ender(conductor, [])(reports, "1") };
}

const act = (id: string, given: object = {}, keys: object = {}) => ({ id, use: "act", with: given, ...keys });

test("random workflows take the paths that they would one step at a time", async () => {
  const connection = fc.record({
    from: fc.nat(9),
    outcome: fc.constantFrom("default", "default", "other", "error"),
    above: fc.option(fc.nat(9), { freq: 2 }),
  });
  const step = fc.record({
    does: fc.constantFrom("default", "default", "other", "throw"),
    after: fc.array(connection, { maxLength: 3 }),
  });
  const seen = new Set();
  const property = fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 10 }), async (specs) => {
    const connectionsOf = (n: number) =>
      n === 0 ? [] : specs[n].after.map((one) => ({ ...one, from: one.from % n }));
    const outcomes: (string | undefined)[] = [];
    const handled = new Set<number>();
    for (const [n, { does }] of specs.entries()) {
      const numberOf = (from: number) => (outcomes[from] === "error" ? -1 : from);
      const resolved = connectionsOf(n).filter(
        ({ from, outcome, above }) =>
          outcomes[from] === outcome && (above === null || numberOf(from) > above),
      );
      for (const { from } of resolved) handled.add(from);
      outcomes.push(
        resolved.length > 0 || connectionsOf(n).length === 0 ? does.replace("throw", "error") : undefined,
      );
    }
    const causes = outcomes.flatMap((outcome, n) =>
      outcome === "error" && !handled.has(n) ? `thrown ${n}` : [],
    );

    const steps = specs.map(({ does }, n) => {
      const after = connectionsOf(n).map(({ from, outcome, above }) => ({
        step: `s${from}`,
        outcome,
        when: above === null ? null : `steps.s${from}.value > ${above}`,
      }));
      return act(`s${n}`, { does, value: n }, { after });
    });
    const { reports, failure } = await run({ steps: steps.toReversed() });
    expect(specs.map((_, n) => reports.get(`s${n}`).outcome)).toEqual(outcomes);
    expect(causes.length > 0 ? causes : [undefined]).toContain(failure?.message);
    for (const outcome of outcomes) seen.add(outcome);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
  expect(seen.size).toBe(4);
});

test("a single value keeps its type, and text from a value is not a template", async () => {
  const steps = [
    act("a", { value: { list: [1, "{% raw %}{{ run.id }}{% endraw %}"] } }),
    act("between", {}, { after: "a" }),
    act(
      "b",
      {
        value: [
          "{{ steps.a.value.list }}",
          "{{ trigger.tick | plus: 1 }}",
          "n={{ trigger.tick }}",
          "{{ outcomes.a }}",
        ],
      },
      { after: "between" },
    ),
  ];
  expect((await run({ steps, result: "{{ steps.b.value }}" })).value).toEqual([
    [1, "{{ run.id }}"],
    8,
    "n=7",
    "default",
  ]);
});

test.each([
  ["{% for n in (1..900000000) %}x{% endfor %}", /memory alloc limit/],
  ["{{ (1..900000000) | join }}", /memory alloc limit/],
  [
    '{% assign s = "xx" %}{% for n in (1..40) %}{% assign s = s | append: s %}{% endfor %}',
    /memory alloc limit/,
  ],
])("a template is bounded: %s", async (value, message) => {
  expect((await run({ steps: [act("a", { value })] })).failure?.message).toMatch(message);
});

test("a template reaches no code", async () => {
  const steps = [
    act("a", { value: {} }),
    act("b", { value: "{{ steps.a.value.constructor }}|{{ steps.a.value.__proto__ }}" }, { after: "a" }),
  ];
  expect((await run({ steps, result: "{{ steps.b.value }}" })).value).toBe("|");
});

describe("loops and sub-flows", () => {
  const flows = {
    twice: {
      inports: { n: null, does: { default: "default" } },
      steps: [
        { id: "one", use: "crowd", with: { n: "{{ trigger.n }}" } },
        act("two", { does: "{{ trigger.does }}", value: "{{ steps.one.n | plus: 1 }}" }, { after: "one" }),
      ],
      result: { n: "{{ steps.two.value }}" },
    },
  };

  test("for each keeps the order and its limit, and while its bound", async () => {
    const each = {
      id: "each",
      use: "crowd",
      for_each: "{{ (1..9) }}",
      parallel: 3,
      with: { n: "{{ item | times: index }}" },
    };
    const { value } = await run({ steps: [each], result: "{{ steps.each.results }}" });
    expect([value.map(({ n }) => n), value.at(-1).most]).toEqual([[1, 3, 7, 13, 21, 31, 43, 57, 73], 3]);

    const loop = {
      id: "loop",
      flow: "twice",
      while: "index == 0 or last.n < 7",
      with: { n: "{{ last.n | default: 0 }}" },
    };
    const result = "{{ steps.loop }}";
    expect((await run({ flows, steps: [{ ...loop, max_iterations: 4 }], result })).value).toEqual({
      last: { n: 8 },
      iterations: 4,
    });
    expect((await run({ flows, steps: [{ ...loop, max_iterations: 3 }] })).failure?.message).toMatch(
      /still holds after 3 iterations/,
    );
  });

  test("a key that would not reach a sub-flow's steps is refused", () => {
    const steps = [{ id: "far", flow: "twice", with: { n: 0 }, deploy: { machine: "b" } }];
    expect(compiled({ flows, steps }).issues).toMatchObject([
      { message: expect.stringContaining('"deploy" would not reach its steps') },
    ]);
  });

  test("a sub-flow gives its result, passes on its failure, and is skipped whole", async () => {
    const steps = [
      { id: "good", flow: "twice", with: { n: "{{ trigger.tick }}" } },
      { id: "bad", flow: "twice", with: { n: "{{ steps.good.n }}", does: "throw" }, after: "good" },
      { id: "never", flow: "twice", with: { n: 0 }, after: "bad" },
      act("rescue", { value: "{{ steps.bad.message }}" }, { after: { step: "bad", outcome: "error" } }),
    ];
    const { value, reports } = await run({ flows, steps, result: "{{ steps.rescue.value }}" });
    expect([value, reports.get("never.two").outcome, reports.get("never").outcome]).toEqual([
      "thrown 11",
      undefined,
      undefined,
    ]);
    expect((await run({ flows, steps: steps.slice(0, 3) })).failure).toMatchObject({
      step: "bad.two",
      message: "thrown 11",
    });
  });
});

test.each([
  [{ steps: [{ id: "a", use: "lgo" }] }, "steps.0.use", /no component "lgo"\. Did you mean "log"/],
  [{ steps: [{ id: "a", use: "crowd" }] }, "steps.0.with", /needs "n"/],
  [{ steps: [{ id: "a", use: "crowd", with: { n: "x" } }] }, "steps.0.with.n", /"n" does not fit its type/],
  [{ steps: [act("a", { valu: 1 })] }, "steps.0.with.valu", /takes no "valu"\. Did you mean "value"/],
  [{ steps: [act("a", {}, { after: ["b"] })] }, "steps.0.after.0", /"b", which is not a step/],
  [
    { steps: [act("a"), act("b", {}, { after: { step: "a", outcome: "odd" } })] },
    "steps.1.after.outcome",
    /no outcome "odd"\. It has: default, other, error/,
  ],
  [
    { steps: [act("a", {}, { after: "b" }), act("b", {}, { after: "a" })] },
    "steps.0.after",
    /cycle: a -> b -> a/,
  ],
  [
    { steps: [act("a"), act("b", { value: ["{{ steps.a.value }}"] })] },
    "steps.1.with.value.0",
    /"a" does not come before it/,
  ],
  [
    { steps: [act("a"), act("b", { value: "{{ steps.a.url }}" }, { after: "a" })] },
    "steps.1.with.value",
    /"a" has no outport "url"/,
  ],
  [
    { steps: [act("a", { value: "{{ trigger.body }}" })] },
    "steps.0.with.value",
    /the trigger has no outport "body"/,
  ],
  [{ steps: [act("a", { value: "{{ item }}" })] }, "steps.0.with.value", /nothing named "item"/],
  [{ steps: [act("a", { value: "{{ env.HOME }}" })] }, "steps.0.with.value", /"env" has no "HOME"/],
  [
    { steps: [act("a", { value: '{% include "secrets" %}' })] },
    "steps.0.with.value",
    /tag "include" not found/,
  ],
  [{ steps: [act("a", { value: "{{ 1 | evaluate }}" })] }, "steps.0.with.value", /undefined filter/],
  [{ steps: [act("a", {}, { while: "true" })] }, "steps.0.while", /needs a bound/],
  [
    { steps: [{ id: "a", flow: "f" }], flows: { f: { steps: [{ id: "b", flow: "f" }] } } },
    "flows.f.steps.0.flow",
    /cannot use itself: f -> f/,
  ],
  [
    {
      steps: [act("a")],
      triggers: [{ id: "t", use: "cron", config: { schedule: "0 9 * * *", time_zone: "Mars/Olympus" } }],
    },
    "triggers.0.config.time_zone",
    /time zone/,
  ],
])("a fault is refused, with its place: %#", (keys, path, message) => {
  expect(compiled(keys).issues.map((issue) => [issue.path.join("."), issue.message])).toEqual([
    [path, expect.stringMatching(message)],
  ]);
});
