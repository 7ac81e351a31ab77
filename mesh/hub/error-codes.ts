/** JetStream's error codes, and what they say about trying again. */
import type { NatsError } from "nats";

export const NO_MESSAGE = 10037;
export const NO_STREAM = 10059;
export const WRONG_REVISION = 10071;
/** A replicated stream's answers to a write while another of the same subject, or id, is being stored. */
export const STILL_STORING = [10164, 10158];
export const WRONG_LAST_SEQUENCE = [WRONG_REVISION, ...STILL_STORING];
export const OUT_OF_ROOM = [10002, 10023, 10047, 10077];

export function codeOf(error: unknown): number {
  return (error as NatsError).api_error?.err_code ?? 0;
}

/** Whether the write was not stored, and trying again at once would not help. */
export function isFinal(error: unknown): boolean {
  return OUT_OF_ROOM.includes(codeOf(error)) || (error as NatsError).code === "MAX_PAYLOAD_EXCEEDED";
}
