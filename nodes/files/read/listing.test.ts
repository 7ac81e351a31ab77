import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { tableFromArrays, tableToIPC } from "apache-arrow";
import { expect, test } from "vitest";
import { readFile, saveAll } from "../../../tests/harness/read-file.ts";
import { type Position, startOf } from "./read.ts";

const numbers = (...values: number[]) => values.map((n) => ({ n }));
const all = numbers(0, 1, 2, 3, 4, 5, 6);
const parts = () =>
  saveAll({
    "part-10.jsonl": '{"n":5}\n{"n":6}\n',
    "part-3.csv": "n\n",
    "part-9.arrow": tableToIPC(tableFromArrays({ n: Float64Array.of(2, 3, 4) }), "file"),
    "part-2.csv.gz": gzipSync("n\n0\n1\n"),
    "README.txt": "no data",
    ".hidden.csv": "n\n9\n",
    "~$open.xlsx": "a lock",
    "old (2)/part-1.csv": "n\n-1\n",
  });

test("a folder is read in the order of its names, and what is skipped is named", async () => {
  expect(await readFile(parts())).toEqual({
    rows: all,
    warnings: expect.stringMatching(/^\S+: skipped "README.txt", "old \(2\)\/"\. [^\n]*$/),
  });
});

test("a glob may reach into subfolders, and a name with its characters is still a name", async () => {
  const folder = parts();
  expect((await readFile(join(folder, "**/part-?.csv*"))).rows).toEqual(numbers(-1, 0, 1));
  expect((await readFile(join(folder, "old (2)/*.csv"))).rows).toEqual(numbers(-1));
  expect((await readFile(join(saveAll({ "a[1].csv": "n\n1\n" }), "a[1].csv"))).rows).toEqual(numbers(1));
  await expect(readFile(join(folder, "*.tsv"))).rejects.toThrow(/no file on this machine matches/);
});

test("each replica resumes after any row, with the files that were there at the start", async () => {
  for (const [replica, replicas] of [
    [0, 1],
    [0, 2],
    [1, 2],
  ]) {
    const folder = parts();
    const state = await startOf(folder);
    const saved: Position[] = [];
    await readFile(
      folder,
      {},
      { state, replica, replicas, emit: () => void saved.push(structuredClone(state)) },
    );
    writeFileSync(join(folder, "part-0.csv"), "n\n99\n");
    const share = all.filter(({ n }) => n % replicas === replica);
    expect(saved).toHaveLength(share.length);
    for (const [index, position] of [...saved, state].entries())
      expect((await readFile(folder, {}, { state: position, replica, replicas })).rows).toEqual(
        share.slice(index + 1),
      );
  }
});

test("the limit counts over all files, and a change of the present file is noticed", async () => {
  const folder = parts();
  const state = await startOf(folder);
  expect((await readFile(folder, { limit: 3 }, { state })).rows).toEqual(all.slice(0, 3));
  writeFileSync(join(folder, "part-9.arrow"), "other");
  await expect(readFile(folder, {}, { state })).rejects.toThrow(
    /part-9.arrow: it has changed, with 3 rows read/,
  );
});

test("files whose columns differ are warned of, and `columns` and `types` make them agree", async () => {
  const folder = saveAll({ "a.csv": "zip\n80100\n", "b.csv": "ZIP\n01067\n" });
  expect((await readFile(folder)).warnings).toMatch(
    /b.csv: its columns differ from those of \S+a.csv.*"zip", "ZIP"/,
  );
  expect(await readFile(folder, { columns: ["zip"], types: { zip: "string" } })).toEqual({
    rows: [{ zip: "80100" }, { zip: "01067" }],
    warnings: "",
  });
});
