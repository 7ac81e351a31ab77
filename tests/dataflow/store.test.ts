/** The shared store, on a cluster of two machines. */
import { expect, test } from "vitest";
import { Flow, flow } from "../harness/flows.ts";
import { startCluster } from "../harness/index.ts";

const KEYS = ["", "/", "a", "a/", "a/b", "a/b/c", "ab", "a.b *>", "__proto__", "é\n=41%", "/".repeat(256)];

test("nodes on two machines count together, and other dataflows see none of it", async () => {
  const cluster = await startCluster({ machines: { a: [], b: [] } });
  const add = `await Promise.all([1, 2].map(async () => {
    for (let n = 0; n < 25; n++) await node.store.update("count", (count = 0) => count + 1);
  }));`;
  const operator = `import { operator } from "headrace";
    export default operator({
      init: (ctx) => ctx.merge("count", ctx.store.watch("count")),
      onEvent(event, ctx) { if (event.value?.value === 100) { console.log(100); ctx.stop(); } },
    });`;
  const counting = await Flow.finish(
    cluster,
    flow(
      { left: { on: "a", code: add }, right: { on: "b", code: add }, watcher: { path: "watcher.ts" } },
      {},
      { "watcher.ts": operator },
    ),
  );
  expect(await counting.said("watcher")).toEqual([100]);

  const code = `
    const { store } = node;
    const refusal = (promise) => promise.then(() => "accepted", (error) => error.message);
    say(await store.keys());
    for (const key of ${JSON.stringify(KEYS)}) await store.set(key, { key });
    say(await Promise.all((await store.keys()).map(async (key) => (await store.get(key)).key)));
    say(await store.keys("a/"));

    void store.set("x", 1), void store.set("x", new BigInt64Array([7n]));
    const { value, revision } = await store.entry("x");
    say([value.constructor.name, await store.compareAndSet("x", 0, 1), await store.compareAndSet("x", revision, null)]);
    say([await store.get("x"), await store.delete("x", revision), await store.delete("x")]);
    say([await store.entry("x"), await store.compareAndSet("x", 0, new Uint8Array(500 * 1024)), (await store.get("x")).length]);
    say(await Promise.all([store.set("x", new Uint8Array(2 ** 20)), store.get("k".repeat(257)), store.get(1), store.compareAndSet("x", undefined, 1)].map(refusal)));

    await store.delete("a/");
    const watch = store.watch({ prefix: "a/" });
    const next = async () => { const { key, value } = (await watch.next()).value; return [key, value ?? "gone"]; };
    const present = [await next(), await next()];
    for (let n = 0; n <= 50; n++) await store.set("a/b", n);
    await store.delete("a/b/c");
    say([...present, await next(), await next()]);
    const waiting = watch.next();
    await watch.return();
    say((await waiting).done);`;
  const using = await Flow.finish(cluster, flow({ user: { code } }));
  expect(await using.said("user")).toEqual([
    [],
    KEYS.toSorted(),
    ["a/", "a/b", "a/b/c"],
    ["BigInt64Array", false, true],
    [null, false, true],
    [{ key: "x", revision: 0 }, true, 512_000],
    ["512 KiB", "limit is 256", "is text", "A revision is"].map((part) => expect.stringContaining(part)),
    [
      ["a/b", { key: "a/b" }],
      ["a/b/c", { key: "a/b/c" }],
      ["a/b", 50],
      ["a/b/c", "gone"],
    ],
    true,
  ]);
});

test("writes and watches outlast a killed coordinator, and a watch ends at the stop", async () => {
  const cluster = await startCluster();
  const writer = `for (let n = 1; !node.signal.aborted; n++) {
    if (await node.store.update("n", (last = 0) => last + 1) !== n) throw new Error("miscounted at " + n);
    await sleep(20);
  }`;
  const reader = `for await (const { value } of node.store.watch()) say(value); say("ended");`;
  const running = await Flow.start(cluster, flow({ writer: { code: writer }, reader: { code: reader } }));
  const latest = async () => (await running.said("reader")).at(-1) ?? 0;
  await expect.poll(latest, { timeout: 20_000 }).toBeGreaterThan(0);
  await cluster.restartCoordinator("SIGKILL");
  await expect.poll(latest, { timeout: 20_000 }).toBeGreaterThan(0);
  await expect.poll(latest, { timeout: 20_000 }).toBeGreaterThan((await latest()) + 5);
  expect(await running.stop()).toMatchObject({ state: "stopped", error: null, warnings: [] });
  const said = await running.said("reader");
  expect(said.pop()).toBe("ended");
  expect(said).toEqual([...new Set(said)].sort((a, b) => a - b));
});
