import { execFileSync } from "node:child_process";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { needsProgram } from "../../../tests/harness/needs.ts";
import { encodeIn, readFile, save } from "../../../tests/harness/read-file.ts";

test.each([
  ["windows-1252", "Köln,München,Preis in €"],
  ["windows-1252", "café"],
  ["windows-1252", "René,Hélène,Søren,São Paulo,España,20 °C,„Ja“"],
  ["windows-1250", "Łódź,Gdańsk,Wrocław"],
  ["windows-1250", "Dvořák,Plzeň,České Budějovice"],
  ["windows-1254", "İstanbul,Şişli,Eskişehir,Muğla"],
  ["macintosh", "Köln,München,Düsseldorf"],
  ["windows-1251", "Москва,Санкт-Петербург,Новосибирск,Нижний Новгород"],
  ["windows-1253", "Αθήνα,Θεσσαλονίκη,Πάτρα,Ηράκλειο"],
  ["shift_jis", "東京都,大阪府,さいたま市,ソフト"],
  ["gb18030", "北京市是中国的首都,上海是一个大城市,我们的公司在深圳"],
  ["euc-kr", "서울특별시,대한민국의 수도는 서울이다,부산광역시,경기도"],
])("a small file in %s is read, and the encoding is named: %s", async (encoding, list) => {
  const names = list.split(",");
  const content = encodeIn(encoding, `n;name\r\n${names.map((name) => `1;${name}\r\n`).join("")}`);
  const { rows, warnings } = await readFile(save("a.csv", content));
  expect(rows).toEqual(names.map((name) => ({ n: 1, name })));
  expect(warnings).toContain(`a.csv:2: it is not UTF-8, and is read as ${encoding}`);
});

test.each([65_534, 65_535, 65_536, 300_000])("the first non-ASCII byte may be at %i", async (offset) => {
  const text = `name\n${"x".repeat(offset - 7)}\nKöln\n`;
  for (const encoding of ["latin1", "utf8"] as const) {
    const { rows, warnings } = await readFile(save("a.csv", Buffer.from(text, encoding)));
    expect(rows.at(-1)).toEqual({ name: "Köln" });
    expect(warnings).toMatch(encoding === "utf8" ? /^$/ : /:3: .*windows-1252/);
  }
});

test("where several encodings fit, each reading is shown, and the parameter settles it", async () => {
  const file = save("a.csv", encodeIn("euc-kr", "name\n서울\n"));
  await expect(readFile(file)).rejects.toThrow(
    /a.csv:2: .*several encodings fit: .*euc-kr gives "서울".*"encoding"/,
  );
  expect(await readFile(file, { encoding: "euc-kr" })).toEqual({ rows: [{ name: "서울" }], warnings: "" });
});

test("UTF-8 with a row in another encoding is refused at that row", async () => {
  const content = Buffer.concat([Buffer.from("name\nKöln\n"), Buffer.from("München\n", "latin1")]);
  await expect(readFile(save("a.csv", content))).rejects.toThrow(/a.csv:3: .* is not valid utf-8/);
});

const numbers = Array.from({ length: 30_000 }, (_, n) => ({ n, square: n * n }));
const lines = numbers.map((row) => `${JSON.stringify(row)}\n`).join("");

async function expectDamageRefused(name: string, packed: Buffer): Promise<void> {
  for (const length of [0, 1, 5, packed.length >> 1, packed.length - 5, packed.length - 1])
    await expect(readFile(save(name, packed.subarray(0, length)))).rejects.toThrow(/cut short/);
  const flipped = Buffer.from(packed);
  flipped[flipped.length - 2] ^= 1;
  await expect(readFile(save(name, flipped))).rejects.toThrow(/damaged/);
}

test("gzip is read, in several members too, and refused if it is cut short or damaged", async () => {
  const members = Buffer.concat([gzipSync(lines.slice(0, 1000)), gzipSync(lines.slice(1000))]);
  expect((await readFile(save("a.jsonl.gz", members))).rows).toEqual(numbers);
  const legacy = gzipSync(Buffer.from("a;b\nKöln;1,5\n", "latin1"));
  expect((await readFile(save("a.CSV.GZ", legacy))).rows).toEqual([{ a: "Köln", b: 1.5 }]);
  await expectDamageRefused("a.jsonl.gz", members);
});

test("Zstandard is read, in several frames too, and refused if it is cut short or damaged", async (context) => {
  needsProgram(context, "zstd");
  const pack = (input: string, ...flags: string[]) => execFileSync("zstd", ["-c", ...flags], { input });
  const skippable = Buffer.from("502a4d18020000000102", "hex");
  const frames = Buffer.concat([
    skippable,
    pack(""),
    pack(lines.slice(0, 3), "--no-check", "--stream-size=3"),
    pack(lines.slice(3, 700), "-19", "--stream-size=697"),
    pack(lines.slice(700)),
    pack("\n".repeat(400_000)),
  ]);
  expect((await readFile(save("a.jsonl.zst", frames))).rows).toEqual(numbers);
  await expectDamageRefused("a.jsonl.zst", pack(lines));
  await expect(readFile(save("a.jsonl.zst", pack("1", "--long=30")))).rejects.toThrow(
    /window of more than 128 MiB/,
  );
});
