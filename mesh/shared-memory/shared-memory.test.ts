import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { needs, temporaryFolder } from "../../tests/harness/index.ts";
import type { Segment } from "./segment.ts";

needs(process.platform === "linux", "Shared memory is used on Linux only.");

const MIB = 2 ** 20;

/** A writer and a reader, with caches that no other test has used. */
async function pair() {
  vi.resetModules();
  const { SharedMemory } = await import("./shared-memory.ts");
  const folder = temporaryFolder("/dev/shm");
  const warnings: string[] = [];
  const memory = new SharedMemory({ folder, own: "1" }, (text) => warnings.push(text));
  const write = (fill: number, size = 4 * MIB) => {
    const segment = memory.lend(size) as Segment;
    segment.body(size).fill(fill);
    return { name: segment.name, serial: segment.serial };
  };
  const read = (notice: { name: string; serial: number }, size = 4 * MIB) =>
    memory.read(notice, size, false) as Buffer;
  return { memory, folder, warnings, write, read };
}

const isAll = (value: Buffer, fill: number) => value.equals(Buffer.alloc(value.length, fill));
const mappingsIn = (folder: string) =>
  readFileSync("/proc/self/maps", "utf8")
    .split("\n")
    .filter((line) => line.includes(folder) && line.includes("rw-p"));
const descriptorCount = () => readdirSync("/proc/self/fd").length;

test("segments come back once their views are dropped, and neither a held value nor a write is disturbed", async () => {
  const { write, read, warnings } = await pair();
  const kept = new Map<number, Uint32Array>();
  const names = new Set<string>();
  for (let n = 0; n < 100; n++) {
    const notice = write(n);
    names.add(notice.name);
    const value = read(notice);
    expect([value[0], value[2 * MIB], value.at(-1)]).toEqual([n, n, n]);
    if (n % 25 === 0) kept.set(n, new Uint32Array(value.buffer, value.byteOffset, MIB));
    else if (n % 2) value[2 * MIB] = 255;
    await nextTurn();
  }
  for (const [n, { buffer }] of kept) expect(isAll(Buffer.from(buffer, 64), n)).toBe(true);
  expect(names.size).toBeLessThan(60);
  expect(warnings).toEqual([]);
});

test("a dropped view frees its segment without a full collection", async () => {
  const { memory, read } = await pair();
  const segment = memory.lend(12 * MIB) as Segment;
  expect([read(segment, 12 * MIB).length, segment.reclaim()]).toEqual([12 * MIB, false]);
  await expect.poll(() => segment.reclaim(), { timeout: 5000 }).toBe(true);
});

test("two views of one message are private to each other, and each keeps its segment", async () => {
  const { memory, write, read } = await pair();
  const notice = write(1);
  const [first, second] = [read(notice), read(notice)];
  second.fill(9);
  memory.release(second);
  expect(write(2).name).not.toBe(notice.name);
  expect(isAll(first, 1)).toBe(true);
});

test("the newest free segment is lent, and is mapped once unless it was written into", async () => {
  const { memory, folder, write, read } = await pair();
  const notices = [1, 2, 3].map((fill) => {
    const notice = write(fill);
    return { ...notice, value: read(notice) };
  });
  for (const { value } of notices) memory.release(value);
  const before = mappingsIn(folder);
  for (const fill of [4, 5, 6]) {
    const notice = write(fill);
    const value = read(notice);
    expect([notice.name, isAll(value, fill)]).toEqual([notices[2]?.name, true]);
    if (fill === 4) expect(mappingsIn(folder)).toEqual(before);
    if (fill === 5) value[4 * MIB - 1] = 0;
    memory.release(value);
  }
  expect(mappingsIn(folder)).toHaveLength(3);
});

test.each([100_000, 4 * MIB])("a notice of %i bytes is refused once its segment is reused", async (size) => {
  const { write, read, warnings } = await pair();
  const stale = write(1, size);
  const fresh = write(2, size);
  expect(read(stale, size)).toBeUndefined();
  expect(read(fresh, 2 * size)).toBeUndefined();
  expect(isAll(read(fresh, size), 2)).toBe(true);
  expect(warnings).toEqual([expect.stringContaining("has been reused")]);
});

test("descriptors are bounded, and what is idle is closed, but for a value that is held", async ({
  onTestFinished,
}) => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval", "performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const { folder, write, read } = await pair();
  const held = [read(write(0, MIB), MIB)];
  const before = descriptorCount();
  for (let n = 1; n < 80; n++) held.push(read(write(n, MIB), MIB));
  expect(descriptorCount() - before).toBeLessThanOrEqual(32);
  rmSync(join(folder, "1"), { recursive: true });
  vi.advanceTimersByTime(10_000);
  expect(descriptorCount()).toBeLessThanOrEqual(before);
  expect(held.every(isAll)).toBe(true);
});
