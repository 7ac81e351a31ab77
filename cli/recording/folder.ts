/** A recording as a whole: its manifest, and the counts of the messages that it really holds. */
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { HeadraceError, messageOf, systemCodeOf } from "../../graph/errors.ts";
import { packageVersion } from "../../mesh/package.ts";
import { MESSAGES_FILE } from "../../nodes/recording/columns.ts";
import { RecordingReader } from "../../nodes/recording/reader.ts";
import { cannotWrite } from "../../nodes/recording/writer.ts";

const MANIFEST_FILE = "manifest.json";
const FORMAT = "headrace-recording";
const VERSION = 1;

const count = z.int().nonnegative();
const headSchema = z.object({ format: z.literal(FORMAT), version: z.int() });
const manifestSchema = headSchema.extend({
  headrace: z.string(),
  dataflow: z.string(),
  startedAt: z.string(),
  complete: z.boolean(),
  /** Why it is not complete, as sentences. */
  problems: z.array(z.string()),
  outputs: z.array(z.object({ name: z.string(), messages: count, missed: count })),
});
type Manifest = z.infer<typeof manifestSchema>;

export interface Recording extends Omit<Manifest, "outputs"> {
  outputs: (Manifest["outputs"][number] & { bytes: number })[];
  /** When its first and last messages were sent, in milliseconds since 1970. */
  firstAt: number | null;
  lastAt: number | null;
}

/** Claims the folder. Until `finishRecording`, the manifest says that the recording is not complete. */
export async function beginRecording(folder: string, dataflow: string, outputs: string[]): Promise<void> {
  const manifest: Manifest = {
    format: FORMAT,
    version: VERSION,
    headrace: packageVersion(),
    dataflow,
    startedAt: new Date().toISOString(),
    complete: false,
    problems: ["Its recorder has not finished it."],
    outputs: outputs.map((name) => ({ name, messages: 0, missed: 0 })),
  };
  try {
    await mkdir(folder, { recursive: true });
    if ((await readdir(folder)).length === 0)
      return await writeFile(join(folder, MANIFEST_FILE), textOf(manifest), { flag: "wx" });
  } catch (error) {
    if (systemCodeOf(error) !== "EEXIST") throw cannotWrite(folder, error);
  }
  throw new HeadraceError(
    "invalid",
    `${folder} is in use, and a recording overwrites nothing. Give --out a new or empty folder.`,
  );
}

/** `missedOf` says how many of an output's messages are not among those that were recorded. */
export async function finishRecording(
  folder: string,
  missedOf: (output: string, recorded: number) => number,
  problems: string[],
): Promise<Recording> {
  const begun = await readManifest(folder);
  const outputs = survey(folder, begun).outputs.map(({ name, messages }) => ({
    name,
    messages,
    missed: missedOf(name, messages),
  }));
  const gaps = outputs
    .filter(({ missed }) => missed > 0)
    .map(({ name, missed }) => `It lacks ${missed} of the messages of "${name}".`);
  const all = [...gaps, ...problems];
  const file = join(folder, MANIFEST_FILE);
  try {
    await writeFile(
      `${file}.part`,
      textOf({ ...begun, outputs, complete: all.length === 0, problems: all }),
      { flush: true },
    );
    await rename(`${file}.part`, file);
  } catch (error) {
    await rm(`${file}.part`, { force: true });
    throw cannotWrite(file, error);
  }
  return openRecording(folder);
}

/** Call it after a failure: an empty recording would only stand in the way of the next try. */
export async function discardIfEmpty(folder: string): Promise<boolean> {
  const reader = new RecordingReader(folder);
  const empty = reader.rows().next().done === true;
  reader.close();
  if (empty) for (const name of [MESSAGES_FILE, MANIFEST_FILE]) await rm(join(folder, name), { force: true });
  return empty;
}

/** The counts come from the messages themselves, since the file may have been cut after the manifest was written. */
export async function openRecording(folder: string): Promise<Recording> {
  const manifest = await readManifest(folder);
  const { problem, ...contents } = survey(folder, manifest);
  const differs = manifest.outputs.some(
    ({ messages }, index) => messages !== contents.outputs[index]?.messages,
  );
  const problems = [...manifest.problems];
  if (problem) problems.push(problem);
  else if (manifest.complete && differs)
    problems.push("It does not hold the messages that its manifest counts.");
  return { ...manifest, ...contents, problems, complete: manifest.complete && problems.length === 0 };
}

function survey(folder: string, manifest: Manifest) {
  const outputs = manifest.outputs.map((output) => ({ ...output, messages: 0, bytes: 0 }));
  const byName = new Map(outputs.map((output) => [output.name, output]));
  let firstAt: number | null = null;
  let lastAt: number | null = null;
  const reader = new RecordingReader(folder);
  for (const { output, size, sentAt } of reader.rows()) {
    const totals = byName.get(output);
    if (!totals) continue;
    totals.messages++;
    totals.bytes += size;
    firstAt = Math.min(firstAt ?? sentAt, sentAt);
    lastAt = Math.max(lastAt ?? sentAt, sentAt);
  }
  reader.close();
  return { outputs, firstAt, lastAt, problem: reader.problem };
}

async function readManifest(folder: string): Promise<Manifest> {
  const refusal = (cause: string) =>
    new HeadraceError("invalid", `Cannot open the recording ${folder}: ${cause}`);
  let value: unknown;
  try {
    // The decoder drops the byte-order mark that an editor may add.
    value = JSON.parse(new TextDecoder().decode(await readFile(join(folder, MANIFEST_FILE))));
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(systemCodeOf(error) ?? ""))
      throw refusal(`it has no ${MANIFEST_FILE}. Name a folder that "headrace record" wrote.`);
    throw refusal(`its ${MANIFEST_FILE} cannot be read: ${messageOf(error)}.`);
  }
  const version = headSchema.safeParse(value).data?.version ?? VERSION;
  if (version !== VERSION)
    throw refusal(
      `its format is version ${version}, and this Headrace reads version ${VERSION}. Install a newer release.`,
    );
  const { data, error } = manifestSchema.safeParse(value);
  if (error) throw refusal(`its ${MANIFEST_FILE} is not a recording's:\n${z.prettifyError(error)}`);
  return data;
}

function textOf(manifest: Manifest): string {
  return `${JSON.stringify(manifest, null, 2)}\n`;
}
