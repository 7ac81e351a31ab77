/** Lets a command wait out a restart of the coordinator. */

import { isUnreachable } from "../../graph/errors.ts";
import { retry } from "../../mesh/system/retry.ts";
import { note } from "./output.ts";

const OUTAGE_LIMIT_MS = 60_000;

const RETRY_MS = 250;

/** Repeats a call while the coordinator is away: dataflows outlive its restart. */
export function retryDuringOutage<T>(call: () => Promise<T>): Promise<T> {
  // The time counts from the first failure, since a call may wait for long before it fails.
  return call().catch((error) => {
    if (!isUnreachable(error)) throw error;
    note(`${error.message} Trying again for ${OUTAGE_LIMIT_MS / 1000}s.`);
    return retry(call, { intervalMs: RETRY_MS, timeoutMs: OUTAGE_LIMIT_MS });
  });
}
