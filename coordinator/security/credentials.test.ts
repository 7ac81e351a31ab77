import { expect, onTestFinished, test, vi } from "vitest";
import { holderOf, loginFor } from "./credentials.ts";

test("a login ends after twelve hours, or when the admin's token changes", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const cluster = { version: 1, secret: "s", serials: [] };
  const { token } = loginFor(cluster, { admin: "old" }, { role: "admin" }, false);
  vi.advanceTimersByTime(12 * 3_600_000 - 1);
  expect(holderOf(cluster, { admin: "old" }, token)).toMatchObject({ role: "admin" });
  expect(holderOf(cluster, { admin: "new" }, token)).toBeUndefined();
  vi.advanceTimersByTime(1);
  expect(holderOf(cluster, { admin: "old" }, token)).toBeUndefined();
});
