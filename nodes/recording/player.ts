/** The node that `replay` puts in a recorded node's place. It uses a bare session, since it sends bytes and reads nothing. */
import { setTimeout as sleep } from "node:timers/promises";
import { Session } from "../../node-api/runtime/session.ts";
import type { Row } from "./columns.ts";
import { RecordingReader } from "./reader.ts";

export type PlayerParams = {
  folder: string;
  /** The recorded time that the start stands for. All players share it. */
  origin: number;
  speed: number | "max";
};

/** A timer cannot be set for weeks. */
const MAX_SLEEP_MS = 3_600_000;

const session = await Session.connect({});
const { id, outputs, params } = session.setup.node;
const { folder, origin, speed } = params as PlayerParams;

function* rowsOn(output: string): Generator<Row, undefined> {
  const name = `${id}/${output}`;
  for (const row of new RecordingReader(folder).rows()) if (row.output === name) yield row;
}

// The file has the order of arrival, in which one output may overtake another. Merging by time undoes that.
const tracks = outputs.map((output) => {
  const rows = rowsOn(output);
  return { output, rows, next: rows.next().value };
});
const timeOf = ({ next }: (typeof tracks)[number]): number => next?.sentAt ?? Infinity;

const instance = session.addInstance();
await session.start();
const { signal } = session;
const startedAt = performance.now();
for (;;) {
  const track = tracks.reduce((a, b) => (timeOf(b) < timeOf(a) ? b : a));
  if (!track.next || signal.aborted) break;
  const early = speed === "max" ? 0 : startedAt + (track.next.sentAt - origin) / speed - performance.now();
  if (early > 0) {
    await sleep(Math.min(Math.ceil(early), MAX_SLEEP_MS), undefined, { signal }).catch(() => {});
    continue;
  }
  await instance.send(instance.outlet(track.output), track.next.body(), track.next.metadata);
  track.next = track.rows.next().value;
}
await session.close();
