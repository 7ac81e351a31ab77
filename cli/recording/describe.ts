/** A recording, in words and a table. */
import { formatBytes, formatDuration } from "../../graph/text/quantities.ts";
import { printTable } from "../terminal/columns.ts";
import { inline, print, printJson } from "../terminal/output.ts";
import type { Recording } from "./folder.ts";

export function verdictOn({ complete, problems }: Recording): string {
  return inline(
    complete ? "The recording is complete." : ["The recording is not complete.", ...problems].join(" "),
  );
}

export function describeRecording(recording: Recording, json: boolean | undefined): void {
  if (json) {
    printJson(recording);
    return;
  }
  const { dataflow, startedAt, firstAt, lastAt, outputs } = recording;
  print(
    inline(
      `Recorded from "${dataflow}" at ${startedAt}, over ${formatDuration((lastAt ?? 0) - (firstAt ?? 0))}.`,
    ),
  );
  print("");
  printTable(
    ["OUTPUT", "MESSAGES", "MISSED", "BYTES"],
    outputs.map(({ name, messages, missed, bytes }) => [name, messages, missed, formatBytes(bytes)]),
  );
  print("");
  print(verdictOn(recording));
}
