import { tableFromArrays, tableToIPC } from "apache-arrow";
import { expect, test } from "vitest";
import { readFile, save } from "../../../tests/harness/read-file.ts";

const types = { day: "date" };
const csv = (texts: string[]) => save("a.csv", `n;day\n${texts.map((text) => `1;${text}\n`).join("")}`);
const jsonl = (texts: string[]) => save("a.jsonl", texts.map((day) => JSON.stringify({ day })).join("\n"));

async function datesIn(file: string, params: object = { types }): Promise<string[]> {
  return (await readFile(file, params)).rows.map(({ day }) => day.toISOString());
}

test.each([
  [
    "2026-03-14",
    "14.03.2026",
    "14. 3. 2026",
    "14/03/2026",
    "14-3-2026",
    "2026/3/14",
    "20260314",
    "2026年3月14日",
  ],
  ["3/14/2026", "14 Mar 2026", "14-MAR-2026", "14MAR2026", "Mar 14, 2026", "Saturday, March 14th, 2026"],
  ["14. März 2026", "14 mars 2026", "14 de marzo de 2026", "Sat, 14 Mar 2026 00:00:00 GMT"],
  ["3/14/2026 12:00:00 AM", "3/13/2026 7:00 PM -05:00", "2026-03-14 01:00:00+01"],
])("%s and its like are one day", async (...texts) => {
  for (const file of [csv(texts), jsonl(texts)])
    expect(await datesIn(file)).toEqual(texts.map(() => "2026-03-14T00:00:00.000Z"));
});

test("one date settles the order for its whole column, however far down it is", async () => {
  for (const [last, first] of [
    ["14/3/2026", "2026-02-01"],
    ["3/14/2026", "2026-01-02"],
  ]) {
    const texts = [...new Array(11_000).fill("1/2/2026"), last];
    for (const file of [csv(texts), jsonl(texts)])
      expect(await datesIn(file, { types, limit: 1 })).toEqual([`${first}T00:00:00.000Z`]);
  }
});

test.each([
  [["1/2/2026", "3/4/2026"], /:2: "1\/2\/2026" .* day or its month first.* "DD\/MM\/YYYY" or "MM\/DD\/YYYY"/],
  [["14/3/2026", "3/14/2026"], /:3: "3\/14\/2026" .* another order than "14\/3\/2026"/],
  [["30.02.2026"], /:2: "30.02.2026" .* is not a date/],
  [["14/03/26"], /:2: "14\/03\/26" .* "date_format"/],
  [["3/14/2026 13:00 PM"], /is not a date/],
])("%j is refused", async (texts, message) => {
  await expect(readFile(csv(texts), { types })).rejects.toThrow(message);
});

test("dates with points have the day first, with a warning if nothing proves it", async () => {
  expect(await readFile(csv(["01.02.2026"]), { types })).toEqual({
    rows: [{ n: 1, day: new Date("2026-02-01") }],
    warnings: expect.stringMatching(/:2: "01.02.2026" .* day first/),
  });
});

test.each([
  ["MM/DD/YYYY", "1/2/2026", "2026-01-02T00:00"],
  ["DD/MM/YYYY", "1/2/2026 9:30", "2026-02-01T09:30"],
  ["%d.%m.%y %H.%M", "01.02.69 09.30", "1969-02-01T09:30"],
  ["DD-MMM-YY", "01-Feb-26", "2026-02-01T00:00"],
  ["DDMMYYYY [at] h A", "01022026 at 9 pm", "2026-02-01T21:00"],
  ["serial", "46095,5", "2026-03-14T12:00"],
])("the format %s reads %s", async (format, text, expected) => {
  expect(await datesIn(csv([text]), { types, date_format: format })).toEqual([`${expected}:00.000Z`]);
  expect(await datesIn(jsonl([text]), { date_format: { DAY: format } })).toEqual([`${expected}:00.000Z`]);
});

test("a format also reads the text of an Arrow column", async () => {
  const file = save("a.arrow", tableToIPC(tableFromArrays({ day: ["1/2/2026"] }), "file"));
  expect(await datesIn(file, { date_format: { day: "DD/MM/YYYY" } })).toEqual(["2026-02-01T00:00:00.000Z"]);
});

test("a format with minutes in place of the month is refused, and so is a date that does not fit", async () => {
  await expect(readFile(csv([]), { date_format: "DD/mm/YYYY" })).rejects.toThrow(/a year and a month/);
  await expect(readFile(csv(["3/14/2026"]), { types, date_format: "DD/MM/YYYY" })).rejects.toThrow(
    /:2: .*"date_format"/,
  );
});
