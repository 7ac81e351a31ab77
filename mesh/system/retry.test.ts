import { expect, test } from "vitest";
import { HeadraceError } from "../../graph/errors.ts";
import { retry } from "./retry.ts";

const away = new HeadraceError("unreachable", "away");

test("it repeats while the other side is away, and reports each failure", async () => {
  const failures = [];
  const call = async () => (failures.length < 3 ? Promise.reject(away) : "done");
  expect(await retry(call, { intervalMs: 1, onRetry: (error) => failures.push(error) })).toBe("done");
  expect(failures).toEqual([away, away, away]);
});

test("any other failure is final", async () => {
  let tries = 0;
  const call = () => Promise.reject(new Error(`try ${++tries}`));
  await expect(retry(call, { intervalMs: 1 })).rejects.toThrow("try 1");
});

test("it ends when its time is up, or its signal is aborted", async () => {
  const call = () => Promise.reject(away);
  await expect(retry(call, { intervalMs: 1, timeoutMs: 10 })).rejects.toBe(away);
  await expect(retry(call, { intervalMs: 60_000, signal: AbortSignal.timeout(10) })).rejects.toThrow(
    "aborted",
  );
});
