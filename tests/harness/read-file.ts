/** Runs the readers of `read-file` within the test's own process. */
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { defaultConverter } from "../../mesh/arrow/rows/convert.ts";
import { readParams } from "../../nodes/files/read/options.ts";
import { emitRows, type ReadContext, startOf } from "../../nodes/files/read/read.ts";
import { temporaryFolder } from "./cleanup.ts";

/** Writes files into a folder that lasts as long as the test, and returns the folder. */
export function saveAll(files: Record<string, string | Uint8Array>): string {
  const folder = temporaryFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Writes one file, and returns its path. */
export function save(name: string, content: string | Uint8Array): string {
  return join(saveAll({ [name]: content }), name);
}

/** The records that `read-file` emits, and its warnings, one on each line. */
export async function readFile(file: string, given: object = {}, context: Partial<ReadContext> = {}) {
  const rows: unknown[] = [];
  const warnings: string[] = [];
  const warn = (message: string): void => void warnings.push(message);
  const params = readParams.parse({ file, ...given });
  await emitRows({
    params,
    state: context.state ?? (await startOf(file, params.format, warn)),
    replica: 0,
    replicas: 1,
    log: { warn },
    emit: (row) => void rows.push(defaultConverter.record(row)),
    ...context,
  });
  return { rows, warnings: warnings.join("\n") };
}

/** The bytes of a text in a legacy encoding. Node can only decode those, so this tries every code. */
export function encodeIn(encoding: string, text: string): Buffer {
  const decode = (bytes: number[]) =>
    new TextDecoder(encoding).decode(Uint8Array.from(bytes), { stream: true });
  const codes = new Map<string, number[]>();
  for (let first = 255; first > 0; first--) {
    const single = decode([first]);
    if (single !== "") codes.set(single, [first]);
    else for (let second = 254; second >= 64; second--) codes.set(decode([first, second]), [first, second]);
  }
  return Buffer.from([...text].flatMap((character) => codes.get(character) ?? []));
}
