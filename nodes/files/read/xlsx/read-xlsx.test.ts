import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { shared, temporaryFolder } from "../../../../tests/harness/cleanup.ts";
import { needs } from "../../../../tests/harness/needs.ts";
import { virtualenv } from "../../../../tests/harness/peers.ts";
import { readFile, save } from "../../../../tests/harness/read-file.ts";

const python = join(virtualenv, "bin", "python");
const hasWriters = existsSync(join(virtualenv, "bin", "vba_extract.py"));
needs(hasWriters, 'Run "npm run peers python", which installs openpyxl and XlsxWriter.');

const WRITE_WORKBOOKS = String.raw`
import datetime as dt, zipfile
import openpyxl, xlsxwriter

rows = [
    ["id", "zip", "text", "day", "at", "time", "took", "share", "paid"],
    [1, 1067, "a & <b>\nc", dt.date(2026, 3, 14), dt.datetime(2026, 3, 14, 9, 30, 0, 250000), dt.time(9, 30), dt.timedelta(hours=36), 0.125, True],
    [2, 80100, "1.10", dt.date(1999, 12, 31), None, None, None, 1234567890123456.0, False],
]
book = openpyxl.Workbook()
for row in rows: book.active.append(row)
for row in (2, 3): book.active.cell(row, 2).number_format = "00000"
book.active["H2"].number_format = '0.0% "days"'
book.save("openpyxl.xlsx")
book.iso_dates = True
book.active["F2"] = "09:30:00"
book.save("iso-dates.xlsx")

for name, options in {"1904": {"date_1904": True}, "inline": {"constant_memory": True}}.items():
    with xlsxwriter.Workbook(name + ".xlsx", options) as book:
        sheet = book.add_worksheet()
        patterns = [0, "00000", 0, 14, "dd.mm.yyyy hh:mm", 20, "[h]:mm", 10, 0]
        styles = [book.add_format({"num_format": pattern}) for pattern in patterns]
        for r, row in enumerate(rows):
            for c, value in enumerate(row): sheet.write(r, c, value, styles[c])

with xlsxwriter.Workbook("report.xlsx") as book:
    book.add_worksheet("Notes").write_column(0, 0, ["Read me", "first"])
    hidden = book.add_worksheet("2026")
    hidden.write_column(0, 0, ["n", 7])
    hidden.hide()
    sheet = book.add_worksheet("Sales")
    sheet.merge_range("A1:D1", "Sales in March")
    sheet.write_row("B3", ["region", "shop", "sum"])
    sheet.merge_range("B4:B5", "North")
    sheet.write_rich_string("C4", "Al", book.add_format({"bold": True}), "pha")
    sheet.write_formula("D4", "=1+2", None, 3)
    sheet.write_formula("C5", '="Be"&"ta"', None, "Beta")
    sheet.write_formula("D5", "=1/0", None, "#DIV/0!")
    sheet.write_row("C6", ["Ga\x01_x000D_", "4"])

book = openpyxl.Workbook()
for row in (["a", "b"], [1, "=A2*2"]): book.active.append(row)
book.save("no-results.xlsx")
with xlsxwriter.Workbook("zero-results.xlsx") as book:
    sheet = book.add_worksheet()
    sheet.write_row(0, 0, ["a", "b"])
    sheet.write_row(1, 0, [1, "=A2*2"])

with xlsxwriter.Workbook("long.xlsx") as book:
    book.add_worksheet().write_column(0, 0, ["n", *range(12000)])
with zipfile.ZipFile("openpyxl.xlsx") as source, zipfile.ZipFile("stored.xlsx", "w") as target:
    for name in source.namelist(): target.writestr(name, source.read(name))
`;

const folder = shared(() => {
  const cwd = temporaryFolder();
  if (hasWriters) execFileSync(python, ["-c", WRITE_WORKBOOKS], { cwd });
  return cwd;
});
const read = (name: string, params?: object) => readFile(join(folder(), `${name}.xlsx`), params);

test.each(["openpyxl", "iso-dates", "1904", "inline"])(
  "the cells of the workbook %s have their types",
  async (name) => {
    const blank = { at: null, time: null, took: null };
    expect(await read(name)).toEqual({
      rows: [
        {
          id: 1,
          zip: "01067",
          text: "a & <b>\nc",
          day: new Date("2026-03-14"),
          at: new Date("2026-03-14T09:30:00.250Z"),
          time: "09:30:00",
          took: "36:00:00",
          share: 0.125,
          paid: true,
        },
        {
          id: 2,
          zip: "80100",
          text: "1.10",
          day: new Date("1999-12-31"),
          ...blank,
          share: 1234567890123456,
          paid: false,
        },
      ],
      warnings: "",
    });
  },
);

test("a report's table is found, with its merged cells and the results of its formulas", async () => {
  await expect(read("report")).rejects.toThrow(/report.xlsx\[Sales\]:5: "#DIV\/0!" in column "sum".*nulls/);
  expect(await read("report", { nulls: ["#DIV/0!"] })).toEqual({
    rows: [
      { region: "North", shop: "Alpha", sum: 3 },
      { region: "North", shop: "Beta", sum: null },
      { region: null, shop: "Ga\x01_x000D_", sum: 4 },
    ],
    warnings: expect.stringMatching(
      /the sheet "Sales", and not "Notes".*:1: skipped the title "Sales in March"/s,
    ),
  });
});

test("a sheet is chosen by name or by number", async () => {
  for (const sheet of [2, 2026, "2026"]) expect((await read("report", { sheet })).rows).toEqual([{ n: 7 }]);
  expect((await read("report", { sheet: "notes" })).rows).toEqual([{ "Read me": "first" }]);
  await expect(read("report", { sheet: "Costs" })).rejects.toThrow(
    /no sheet "Costs". It has: "Notes", "2026", "Sales"/,
  );
});

test.each(["no-results", "zero-results"])(
  "a formula that was never calculated is refused in %s",
  async (name) => {
    await expect(read(name)).rejects.toThrow(
      /:2: "=A2\*2" in column "b" is a formula that was never calculated/,
    );
    expect((await read(name, { columns: ["A"] })).rows).toEqual([{ A: 1 }]);
  },
);

test("a long sheet is read whole, and `types` applies", async () => {
  const { rows } = await read("long", { types: { n: "string" } });
  expect(rows).toEqual(Array.from({ length: 12_000 }, (_, n) => ({ n: String(n) })));
});

test("a workbook that is cut short, damaged or too large is refused", async () => {
  const bytes = readFileSync(join(folder(), "stored.xlsx"));
  await expect(readFile(save("a.xlsx", bytes.subarray(0, -30)))).rejects.toThrow(/cut short/);
  const changed = Buffer.from(bytes.toString("latin1").replace("80100", "80101"), "latin1");
  await expect(readFile(save("a.xlsx", changed))).rejects.toThrow(/checksum/);
  const large = readFileSync(join(folder(), "openpyxl.xlsx"));
  // In the archive's directory, a part's unpacked size stands 22 bytes before its name.
  large.writeUInt32LE(2 ** 30, large.lastIndexOf("xl/styles.xml") - 22);
  await expect(readFile(save("a.xlsx", large))).rejects.toThrow(/styles.xml is larger than 64/);
});
