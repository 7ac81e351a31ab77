import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { execGraph, TaskError } from "./tasks.ts";

const fail = (error: unknown) => () => Promise.reject(error);

test("independent tasks run at the same time", async () => {
  const arrived = [];
  const meet = () =>
    new Promise((resolve) => {
      if (arrived.push(resolve) === 2) for (const release of arrived) release(1);
    });
  const sum = { name: "sum", deps: ["a", "__proto__"], fun: (results) => Object.values(results).join("+") };
  expect(await execGraph("sum", [sum, { name: "a", fun: meet }, { name: "__proto__", fun: meet }])).toBe(
    "1+1",
  );
});

test("tries wait twice as long each time, and one that takes too long is aborted", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const signals: AbortSignal[] = [];
  const hang = (_, { signal }) => new Promise(() => signals.push(signal));
  const outcome = execGraph("a", [{ name: "a", fun: hang, tries: 2, timeout: "1h", backoff: 0 }]).catch(
    (error) => error,
  );
  await vi.advanceTimersByTimeAsync(7_200_000);
  vi.useRealTimers();
  expect([(await outcome).message, ...signals.map(({ aborted }) => aborted)]).toEqual([
    "it took longer than 1h.",
    true,
    true,
  ]);

  const times: number[] = [];
  const note = () => Promise.reject(times.push(performance.now()));
  await expect(execGraph("a", [{ name: "a", fun: note, tries: 3, backoff: 20 }])).rejects.toBe(3);
  expect([times[1] - times[0] > 18, times[2] - times[1] > 38]).toEqual([true, true]);
});

test("the first cause reaches the caller, also through a task that calculates with it or trips over it", async () => {
  const cause = new Error("first");
  const tasks = [
    { name: "a", fun: fail(cause) },
    { name: "b", deps: ["a"], fun: ({ a }) => a + 1 },
    { name: "c", deps: ["b"], fun: ({ b }) => b.rows.length },
  ];
  await expect(execGraph("c", tasks)).rejects.toBe(cause);
});

test("a cancelled graph rejects at once, tells its tasks, and starts no more", async () => {
  const control = new AbortController();
  const [seen, later] = [vi.fn(), vi.fn()];
  const first = (_, { signal }) => {
    signal.addEventListener("abort", seen);
    control.abort("enough");
  };
  const tasks = [
    { name: "a", fun: first },
    { name: "b", deps: ["a"], fun: later },
  ];
  await expect(execGraph("b", tasks, { signal: control.signal })).rejects.toBe("enough");
  await new Promise(setImmediate);
  expect([seen.mock.calls.length, later.mock.calls.length]).toEqual([1, 0]);
});

test.each([
  [
    [{ name: "a", deps: ["bb"] }, { name: "b" }],
    /task "a" depends on "bb", which is not a task\. Did you mean "b"/,
  ],
  [
    [
      { name: "a", deps: ["b"] },
      { name: "b", deps: ["c"] },
      { name: "c", deps: ["b"] },
    ],
    /cycle: b -> c -> b\./,
  ],
  [[{ name: "a" }, { name: "a" }], /two tasks have the name "a"/],
  [[{ name: "z" }], /the target "a" is not a task/],
  [[{ name: "a", tries: 0 }], /"tries" is a whole number/],
  [[{ name: "a", deps: "b" }], /tasks\[0\] needs/],
])("a faulty graph is refused before anything runs: %j", async (tasks, message) => {
  const fun = vi.fn();
  await expect(
    execGraph(
      "a",
      tasks.map((task) => ({ ...task, fun })),
    ),
  ).rejects.toThrow(message);
  expect(fun).not.toHaveBeenCalled();
});

test("a chain of 20,000 needs no stack", async () => {
  const tasks = Array.from({ length: 20_000 }, (_, n) => ({
    name: `t${n}`,
    deps: n ? [`t${n - 1}`] : [],
    fun: (results) => (results[`t${n - 1}`] ?? 0) + 1,
  }));
  expect(await execGraph("t19999", tasks.toReversed())).toBe(20_000);
});

test("random graphs end as they would one task at a time, and no failure goes untold", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const task = fc.record({
    deps: fc.uniqueArray(fc.nat(11), { maxLength: 3 }),
    tries: fc.integer({ min: 1, max: 3 }),
    failures: fc.nat(3),
    recovers: fc.boolean(),
    turns: fc.nat(3),
  });
  const property = fc.asyncProperty(fc.array(task, { minLength: 1, maxLength: 12 }), async (specs) => {
    const depsOf = (n: number) => specs[n].deps.filter((dep) => dep < n);
    const expected: ({ value: number } | { error: number })[] = [];
    for (const [n, { tries, failures, recovers }] of specs.entries()) {
      const given = depsOf(n).map((dep) => expected[dep]);
      const broken = given.find((one) => "error" in one);
      const sum = given.reduce((total, one) => total + (one.value ?? 100), n);
      expected.push(
        broken && !recovers ? broken : failures >= tries ? (broken ?? { error: n }) : { value: sum },
      );
    }

    const tasks = specs.map(({ tries, failures, recovers, turns }, n) => {
      let calls = 0;
      async function fun(results) {
        for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
        const given = depsOf(n).map((dep) => results[`t${dep}`]);
        const broken = given.find((one) => one instanceof TaskError);
        if (broken && !recovers) return broken;
        if (calls++ < failures) throw n;
        return given.reduce((total, one) => total + (one instanceof TaskError ? 100 : one), n);
      }
      return { name: `t${n}`, deps: depsOf(n).map((dep) => `t${dep}`), tries, backoff: 0, fun };
    });
    warn.mockClear();
    const outcome = await execGraph(`t${specs.length - 1}`, tasks.toReversed()).then(
      (value) => ({ value }),
      (error) => ({ error }),
    );
    expect(outcome).toEqual(expected.at(-1));
    const isLeaf = (n: number) => !specs.some((_, other) => depsOf(other).includes(n));
    expect(warn).toHaveBeenCalledTimes(
      expected.filter((one, n) => "error" in one && isLeaf(n) && one.error !== outcome.error).length,
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 400 });
  warn.mockRestore();
});
