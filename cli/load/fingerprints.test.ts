import { relative } from "node:path";
import { expect, test } from "vitest";
import { compile } from "../../graph/compile/compile.ts";
import { project } from "../../tests/harness/index.ts";
import { withFingerprints } from "./fingerprints.ts";

test("a Python node is made of what it imports, in any form", () => {
  const used = {
    "main.py": "import os, one, two as second\nfrom pkg import (\n  helper,\n)\n",
    "one.py": "",
    "two.py": "",
    "pkg/__init__.py": "",
    "pkg/helper.py": "from . import near\nfrom ..lib import thing\n",
    "pkg/near.py": "",
    "lib.py": "",
  };
  const folder = project({ ...used, "pkg/unused.py": "" });
  const { files } = withFingerprints(compile({ nodes: [{ id: "a", path: "main.py" }] }).graph, folder);
  expect(files.map((file) => relative(folder, file)).sort()).toEqual(Object.keys(used).sort());
});
