import {
  appendFileSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { tableFromIPC } from "apache-arrow";
import { afterAll, expect, test } from "vitest";
import { writeParams } from "./options.ts";
import { abandon, append, begin, finish, type WriteContext } from "./write.ts";

const root = mkdtempSync(join(tmpdir(), "headrace-write-"));
afterAll(() => rmSync(root, { recursive: true }));

/** Each begins with a good file in the target's place. */
async function start(name: string, extra: object = {}, signal = new AbortController().signal) {
  const file = join(mkdtempSync(join(root, "case-")), name);
  writeFileSync(file, "good", { mode: 0o640 });
  const params = writeParams.parse({ file, ...extra });
  const warnings: string[] = [];
  const log = { warn: (message: string) => void warnings.push(message) };
  const context: WriteContext = { params, state: await begin(params, 0, 1), signal, log };
  return { file, context, warnings, text: () => readFileSync(file, "utf8") };
}

const first = [{ a: 'x\n"y"', b: null }];
const second = [{ a: "z", b: 2, c: { d: [true] } }];
const arrowRows = [{ ...first[0], c: null }, ...second];

test.each<[string, unknown]>([
  ["a.csv", 'a,b,c\n"x\n""y""",,\nz,2,"{""d"":[true]}"\n'],
  ["a.json", `[\n${JSON.stringify(first[0])},\n${JSON.stringify(second[0])}\n]\n`],
  ["a.jsonl", `${JSON.stringify(first[0])}\n${JSON.stringify(second[0])}\n`],
  ["a.arrow", arrowRows],
  ["a.arrows", arrowRows],
])("%s resumes from a saved state, keeps a late field, and can finish twice", async (name, expected) => {
  const { file, context, text } = await start(name);
  await append(context, first);
  const saved = structuredClone(context.state);
  await append(context, [{ a: "never saved", other: 1 }]);
  await abandon(context);
  appendFileSync(saved.partial, "torn");
  expect(text()).toBe("good");

  const restored = { ...context, state: saved };
  await append(restored, second);
  for (const state of [structuredClone(saved), saved]) {
    expect(await finish({ ...context, state })).toMatchObject({ rows: 2 });
    expect(
      name.includes("arrow") ? JSON.parse(JSON.stringify([...tableFromIPC(readFileSync(file))])) : text(),
    ).toEqual(expected);
  }
  expect(readdirSync(dirname(file))).toEqual([name]);
  expect(statSync(file).mode & 0o777).toBe(0o640);
});

test("CSV holds no formula, and negative numbers stay", async () => {
  const { context, text } = await start("a.csv");
  await append(
    context,
    ["=1+1", " @x", "-1+A1", "+x", "\tx", -1.5, "-2"].map((value) => ({ "=h": value })),
  );
  await finish(context);
  expect(text()).toBe(`'=h\n'=1+1\n' @x\n'-1+A1\n'+x\n"'\tx"\n-1.5\n-2\n`);
});

test("a stop keeps the existing file and says where the rows are, unless told to replace it", async () => {
  const { context, text, warnings } = await start("a.jsonl", {}, AbortSignal.abort());
  await append(context, [{ n: 2n ** 60n }]);
  const { file } = await finish(context);
  expect([text(), readFileSync(file, "utf8")]).toEqual(["good", '{"n":1152921504606846976}\n']);
  expect(warnings.join()).toContain(basename(file));

  const replacing = await start("a.json", { on_stop: "replace" }, AbortSignal.abort());
  await finish(replacing.context);
  expect(replacing.text()).toBe("[]\n");
});

test("what cannot be written is refused, and the good file stays", async () => {
  const { file, context, text } = await start("a.arrow");
  await append(context, [{ n: 1 }]);
  await expect(append(context, [{ n: "one" }])).rejects.toThrow(/\.n: it mixes a number and a string/);
  await expect(begin(context.params, 0, 2)).rejects.toThrow("{replica}");
  const named = await begin({ ...context.params, file: `${file}-{replica}.csv` }, 1, 2);
  expect(basename(named.target)).toBe("a.arrow-1.csv");
  writeFileSync(context.state.partial, "");
  await expect(finish({ ...context, state: structuredClone(context.state) })).rejects.toThrow("cut short");
  await abandon(context);
  expect(text()).toBe("good");
});
