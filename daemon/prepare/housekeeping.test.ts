import { randomBytes } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { lease, sharedLease } from "./cache-lease.ts";
import { DAY_MS } from "./disk-limits.ts";
import { DISK_LIMITS, keepHouse } from "./housekeeping.ts";

const [running, ended] = ["a".repeat(12), "b".repeat(12)];
const [used, unused] = ["c".repeat(64), "d".repeat(64)];
const MiB = 2 ** 20;

function machine() {
  const root = mkdtempSync(join(tmpdir(), "headrace-housekeeping-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  vi.stubEnv("HEADRACE_HOME", root);
  const folders = {
    logs: join(root, "logs"),
    dataflows: join(root, "dataflows"),
    bundles: join(root, "bundles"),
  };
  const house = {
    folders,
    inUse: () => new Set([running, used]),
    log() {},
    signal: new AbortController().signal,
  };
  return {
    root,
    write(path: string, bytes = 1) {
      mkdirSync(dirname(join(root, path)), { recursive: true });
      writeFileSync(join(root, path), randomBytes(bytes));
    },
    list: (folder: string) => readdirSync(join(root, folder)).sort(),
    daysLater: (days: number, limits = {}) =>
      keepHouse(house, Date.now() + days * DAY_MS, { ...DISK_LIMITS, ...limits }),
  };
}

test("what has been unused for 30 days goes, and what a running dataflow or a stranger has stays", async () => {
  const { root, write, list, daysLater } = machine();
  const work = [`${running}-1`, `${running}-2-written-5`, `${ended}-1-written-5`, "notes"];
  for (const name of work) write(`dataflows/${name}/file`);
  for (const id of [running, ended]) write(`logs/${id}/file`);
  for (const digest of [used, unused]) {
    write(`bundles/${digest}`);
    write(`cache/downloads/${digest}/file`);
  }
  symlinkSync(join(root, "dataflows/notes"), join(root, `dataflows/${ended}-1-written-5/link`));
  const all = () => ["dataflows", "logs", "bundles", "cache/downloads"].map(list);

  await daysLater(29);
  expect(all()).toEqual([work, [running, ended], [used], [used, unused]]);
  await daysLater(31);
  expect(all()).toEqual([[`${running}-1`, "notes"], [running], [used], [used]]);
  expect(list("dataflows/notes")).toEqual(["file"]);
});

test("past the size, the caches used longest ago go, but none that is leased or was used within a day", async () => {
  const { root, write, daysLater } = machine();
  const leases = [5, 4, 3, 2, 0].map((days, index) => {
    const { folder, release } = lease("virtualenvs", [index], "");
    write(join(folder.slice(root.length), "library"), MiB);
    if (index > 0) release();
    const time = new Date(Date.now() - days * DAY_MS);
    utimesSync(dirname(folder), time, time);
    return folder;
  });
  const limitedTo = (maxBytes: number) => ({ virtualenvs: { ...DISK_LIMITS.virtualenvs, maxBytes } });

  await daysLater(0, limitedTo(3.5 * MiB));
  expect(leases.map(existsSync)).toEqual([true, false, false, true, true]);
  await daysLater(0.5, limitedTo(0));
  expect(leases.map(existsSync)).toEqual([true, false, false, false, true]);
});

test("a shared entry is filled once, again after a failure, and stays until its last holder has left", async () => {
  const { list, daysLater } = machine();
  let fills = 0;
  const take = () =>
    sharedLease("environments", {
      identity: ["same"],
      fallback: "",
      witness: "file",
      signal: new AbortController().signal,
      onWait() {},
      async fill(folder) {
        expect(readdirSync(folder)).toEqual([]);
        writeFileSync(join(folder, "file"), "");
        if (++fills === 1) throw new Error("cut short");
      },
    });
  await expect(take()).rejects.toThrow("cut short");
  const [first, second] = await Promise.all([take(), take()]);
  expect([fills, first.folder]).toEqual([2, second.folder]);

  first.release();
  await daysLater(31);
  expect(existsSync(second.folder)).toBe(true);
  second.release();
  await daysLater(31);
  expect(list("cache/environments")).toEqual([]);
});
