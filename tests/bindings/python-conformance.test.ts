import { fileURLToPath } from "node:url";
import { conformance } from "./conformance.ts";
import { needsPython, packageFolder, tool } from "./python/setup.ts";

// The path is for the node that is started by hand.
conformance(
  needsPython(),
  () => [tool("python"), fileURLToPath(new URL("python/roles.py", import.meta.url))],
  {
    PYTHONPATH: packageFolder,
  },
);
