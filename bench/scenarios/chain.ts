/** A chain of 1,000 operators in one process. Its last reports once the first record has come all the way. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { headrace } from "../harness/run-once.ts";

const LENGTH = 1000;
const FIGURES = { seconds: "process.uptime()", megabytes: "(process.resourceUsage().maxRSS * 1024) / 1e6" };

export async function operatorChain(figure: keyof typeof FIGURES): Promise<number> {
  const folder = mkdtempSync(join(tmpdir(), "headrace-bench-"));
  const write = (name: string, definition: string): void =>
    writeFileSync(
      join(folder, name),
      `import { sink, source, vertex } from "headrace";\nexport default ${definition};`,
    );
  write("first.ts", "source({ run: () => [0] })");
  write("step.ts", "vertex({ process: (n) => n + 1 })");
  write(
    "last.ts",
    `sink({ process: (n) => n === ${LENGTH - 2} && console.log("result", ${FIGURES[figure]}) })`,
  );
  const operators = Array.from({ length: LENGTH }, (_, index) => ({
    id: `o${index}`,
    path: index === 0 ? "first.ts" : index === LENGTH - 1 ? "last.ts" : "step.ts",
    inputs: index === 0 ? {} : { in: `chain/o${index - 1}/out` },
    outputs: ["out"],
  }));
  writeFileSync(join(folder, "chain.yml"), JSON.stringify({ nodes: [{ id: "chain", operators }] }));
  return headrace(join(folder, "chain.yml")).finally(() => rmSync(folder, { recursive: true }));
}
