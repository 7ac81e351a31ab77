/** The rules for folders. The linter finds circles between files; this finds those between folders. */
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { globSync } from "tinyglobby";
import { expect, test } from "vitest";

const LAYERS = ["graph", "mesh", "node-api", "nodes", "daemon", "coordinator", "cli", "bench"];
const files = globSync([`{${LAYERS}}/**/*.{ts,tsx}`, "index.ts"], {
  ignore: ["**/*.test.ts", "**/target/**"],
});

const importsOf = (file) =>
  [...readFileSync(file, "utf8").matchAll(/(?:from |import\(|import )"(\.[^"]+\.tsx?)"/g)].map(([, path]) =>
    join(dirname(file), path),
  );

/** For two files, the two entries of their nearest common folder that hold them. */
function siblingsOf(from, to) {
  const [a, b] = [from.split("/"), to.split("/")];
  const depth = a.findIndex((name, index) => name !== b[index]) + 1;
  return [a.slice(0, depth).join("/"), b.slice(0, depth).join("/")];
}

/** Removes whatever imports nothing that is left. Only circles, and what leads into them, remain. */
function circlesIn(imports) {
  let left = imports.map(([from, to]) => siblingsOf(from, to));
  for (let before = -1; left.length !== before; ) {
    before = left.length;
    const importers = new Set(left.map(([from]) => from));
    left = left.filter(([, to]) => importers.has(to));
  }
  return [...new Set(left.map((pair) => pair.join(" -> ")))];
}

test("no folders import each other in a circle", () => {
  const imports = files.flatMap((file) => importsOf(file).map((target) => [file, target]));
  expect(circlesIn(imports)).toEqual([]);
  expect(circlesIn([...imports, ["mesh/system/clock.ts", "mesh/edge/protocol.ts"]])).not.toEqual([]);
});

test("each top-level folder has a README, and no folder has more than 16 source files side by side", () => {
  expect(LAYERS.filter((layer) => !existsSync(join(layer, "README.md")))).toEqual([]);
  const folders = files.map(dirname);
  const isCrowded = (folder) => folders.filter((other) => other === folder).length > 16;
  expect([...new Set(folders)].filter(isCrowded)).toEqual([]);
});
