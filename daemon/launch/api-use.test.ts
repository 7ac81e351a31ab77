import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { project } from "../../tests/harness/project.ts";
import { usesNodeApi } from "./api-use.ts";

const files = {
  "node.ts": 'import { Node } from "headrace";',
  "indirect.ts": 'import { run } from "./lib/run.js";',
  "lib/run.ts": 'const { Node } = await import("headrace");',
  "node.py": "import sys, dora",
  "indirect.py": "from app.main import run",
  "app/main.py": "def run():\n    from headrace import Node",
  "app/__init__.py": "",
  "app/__main__.py": "from .main import run",
  "wrapper.sh": '#!/bin/sh\nexec python3 "node.py"',
  "server.py": "# started by headrace\nimport http.server, dorami, loop",
  "loop.py": "import server",
  // The name lies across the end of the first chunk.
  compiled: Buffer.concat([Buffer.alloc(2 ** 20 - 5), Buffer.from("HEADRACE_SOCKET")]),
  viewer: Buffer.alloc(2 ** 21),
};

test.each([
  [["node.ts"], true],
  [["indirect.ts"], true],
  [["python3", "indirect.py"], true],
  [["sh", "-c", "sleep 1; ./wrapper.sh"], true],
  [["python3", "-c", "from dora import Node"], true],
  [["python3", "-m", "app"], true],
  [["compiled"], true],
  [["server.py"], false],
  [["viewer"], false],
  [["sh", "-c", "sleep 600"], false],
])("%j uses the node API: %s", (words, expected) => {
  const folder = project(files);
  for (const name of ["compiled", "viewer"]) chmodSync(join(folder, name), 0o755);
  expect(usesNodeApi(words, [folder])).toBe(expected);
});
