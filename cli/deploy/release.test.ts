import { expect, test } from "vitest";
import { project } from "../../tests/harness/index.ts";
import { pack } from "./release.ts";

test("what running a node leaves in the package does not make another release", async () => {
  const files = { "package.json": { files: ["python", "!**/__pycache__"] }, "python/node.py": "" };
  const clean = await pack(project(files));
  expect(await pack(project({ ...files, "python/__pycache__/node.pyc": "" }))).toEqual(clean);
  expect(await pack(project({ ...files, "python/other.py": "" }))).not.toEqual(clean);
});
