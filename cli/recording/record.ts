/** The two ways to record: a file is run with a recorder node, and a running dataflow is tapped. */
import { resolve } from "node:path";
import { HeadraceError } from "../../graph/errors.ts";
import type { Client } from "../../mesh/client/client.ts";
import type { Tapped, TapReader } from "../../mesh/client/tap-reader.ts";
import type { DataflowStatus } from "../../mesh/protocol/api.ts";
import { RecordingWriter } from "../../nodes/recording/writer.ts";
import { readDataflow } from "../load/dataflow-file.ts";
import { type RunFlags, runDataflow } from "../local/run-dataflow.ts";
import { catchInterrupts } from "../terminal/interrupts.ts";
import { inline, note, print } from "../terminal/output.ts";
import { chooseOutputs, liveTopics } from "../topics/choose.ts";
import { openTap } from "../topics/tap.ts";
import { headline } from "../views/report.ts";
import { describeRecording } from "./describe.ts";
import { beginRecording, discardIfEmpty, finishRecording } from "./folder.ts";
import { sourcesOf, withRecorder } from "./graphs.ts";

const CATCH_UP_MS = 3000;

type Flags = RunFlags & { out: string; output?: string[] };

export async function recordFile(file: string, flags: Flags): Promise<void> {
  const dataflow = await readDataflow(file, flags);
  const sources = chooseOutputs(dataflow.name, sourcesOf(dataflow.graph), flags.output);
  const { graph, recorder } = withRecorder(dataflow.graph, sources, resolve(flags.out));
  await beginRecording(
    flags.out,
    dataflow.name,
    sources.map(({ name }) => name),
  );
  const last = await runDataflow({ ...dataflow, graph }, flags).catch(async (error) => {
    await discardIfEmpty(flags.out);
    throw error;
  });
  for (const warning of last.warnings) note(`Warning: ${warning}`);
  if (!flags.json) print(headline(last));
  const failure = last.state === "failed" && new HeadraceError("failed", last.error ?? headline(last));
  if (failure && (await discardIfEmpty(flags.out))) throw failure;

  const sentOn = (output: string): number =>
    last.edges.find(({ from, to }) => from === output && to.startsWith(`${recorder}/`))?.sent ?? 0;
  const recording = await finishRecording(
    flags.out,
    (output, recorded) => Math.max(0, sentOn(output) - recorded),
    abruptEnds(last, [recorder, ...sources.map(({ node }) => node)]),
  );
  describeRecording(recording, flags.json);
  if (failure) throw failure;
}

export async function recordLive(client: Client, dataflow: string, flags: Flags): Promise<void> {
  const { status, topics } = await liveTopics(client, dataflow, flags.output);
  const interrupted = catchInterrupts().first;
  await beginRecording(
    flags.out,
    status.name,
    topics.map(({ name }) => name),
  );
  const taps = topics.map((topic) => openTap(client, status.id, topic));
  try {
    await copy(taps, new RecordingWriter(flags.out), interrupted, flags["stop-after"] ?? Infinity);
  } catch (error) {
    await discardIfEmpty(flags.out);
    throw error;
  }

  const problems = taps.flatMap(({ topic, attached, ended, missedEnd }) => {
    if (!attached && !ended) return `Node "${topic.node}" never answered the tap on "${topic.name}".`;
    return missedEnd ? `The tap on "${topic.name}" did not see its end.` : [];
  });
  const ended = taps.filter((tap) => tap.ended).map(({ topic }) => topic.node);
  if (ended.length > 0) problems.push(...abruptEnds(await client.status(status.id), ended));
  const missedOf = (output: string) => taps.find(({ topic }) => topic.name === output)?.skipped ?? 0;
  describeRecording(await finishRecording(flags.out, missedOf, problems), flags.json);
}

async function copy(
  taps: TapReader[],
  writer: RecordingWriter,
  interrupted: AbortSignal,
  limitMs: number,
): Promise<void> {
  const deadline = performance.now() + limitMs;
  const failures: unknown[] = [];
  let announced = false;
  const write = (messages: Tapped[]): void => {
    for (const message of messages) writer.write(message);
    if (announced || !taps.every((tap) => tap.attached || tap.ended)) return;
    announced = true;
    note(
      inline(
        `Recording ${taps.map(({ topic }) => `"${topic.name}"`).join(", ")}. Ctrl-C ends the recording.`,
      ),
    );
  };
  const goesOn = () => failures.length === 0 && !interrupted.aborted && performance.now() < deadline;
  const copyFrom = async (tap: TapReader): Promise<void> => {
    try {
      while (!tap.ended && goesOn()) write(await tap.read());
      if (failures.length === 0) for await (const messages of tap.catchUp(CATCH_UP_MS)) write(messages);
    } catch (error) {
      failures.push(error);
    }
    await tap.close();
  };
  await Promise.all(taps.map(copyFrom));
  if (failures.length > 0) throw failures[0];
  writer.close();
}

/** A node that crashed or was killed may have sent more than it had reported. */
function abruptEnds({ nodes }: DataflowStatus, ids: string[]): string[] {
  return nodes
    .filter(({ id, state, detail }) => ids.includes(id) && (state === "failed" || detail !== null))
    .map(({ id }) => `Node "${id}" did not end cleanly, so the last messages may be missing.`);
}
