import { expect, test } from "vitest";
import { temporaryFolder } from "../../tests/harness/index.ts";
import { LogWriter, readLogs } from "./log-files.ts";

test("a follower misses no line of a log that a second daemon goes on with", async () => {
  const folder = temporaryFolder();
  const [written, read] = [[], []];
  let cursor = {};
  for (const daemon of ["first", "second"]) {
    const writer = new LogWriter(folder, "node", 0);
    for (let line = 0; line < 20; line++) {
      const text = `${daemon} ${line}`;
      const entry = {
        time: 0,
        node: "node",
        replica: 0,
        machine: "a",
        stream: "stdout",
        level: "info",
        text,
      };
      writer.append([entry], { fileBytes: 300 });
      written.push(text);
      const page = await readLogs(folder, { cursor });
      read.push(...page.entries.map((each) => each.text));
      cursor = page.cursor;
    }
    writer.close();
  }
  expect(read).toEqual(written);
});
