import { afterEach, expect, test, vi } from "vitest";
import { DELETION_MARKER_MS } from "../../../mesh/protocol/store-limits.ts";
import { watchEntries } from "./store-watch.ts";

afterEach(() => vi.useRealTimers());

test("a reader that was away until a deletion's marker had gone still learns of the deletion", async () => {
  vi.useFakeTimers();
  const stored = new Map([
    ["a", 1],
    ["b", 2],
  ]);
  const daemon = {
    onNotice: () => () => {},
    async call(name, { cursor }) {
      if (name === "storeKeys") return [...stored.keys()];
      const fresh = [...stored].filter(([, revision]) => revision > (cursor?.after ?? 0));
      const entries = fresh.map(([key, revision]) => ({ key, value: "", revision }));
      return { entries, cursor: { after: 2, began: 2 }, more: false };
    },
  };
  const watch = watchEntries(daemon, { key: "", exact: false }, new AbortController().signal, (e) => e);
  expect([(await watch.next()).value.key, (await watch.next()).value.key]).toEqual(["a", "b"]);

  stored.delete("a");
  vi.setSystemTime(Date.now() + DELETION_MARKER_MS);
  const next = watch.next();
  await vi.advanceTimersByTimeAsync(5000);
  expect((await next).value).toEqual({ key: "a", value: null, revision: 2 });
  await watch.return();
});
