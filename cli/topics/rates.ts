/** An output's rate, from two looks at the totals that its replicas report. */
import type { Topic } from "../../mesh/protocol/inspect/topics.ts";

/** Each replica's own times are used, since its reports are late by varying amounts. Undefined if none has reported. */
export function rateBetween(
  before: Topic | undefined,
  after: Topic,
): { hz: number; bytesPerSecond: number } | undefined {
  const rates = after.totals.flatMap(({ replica, epoch, at, messages, bytes }) => {
    const earlier = before?.totals.find((total) => total.replica === replica && total.epoch === epoch);
    if (!earlier || at <= earlier.at) return [];
    const seconds = (at - earlier.at) / 1000;
    return { hz: (messages - earlier.messages) / seconds, bytesPerSecond: (bytes - earlier.bytes) / seconds };
  });
  if (rates.length === 0) return undefined;
  return rates.reduce((a, b) => ({ hz: a.hz + b.hz, bytesPerSecond: a.bytesPerSecond + b.bytesPerSecond }));
}
