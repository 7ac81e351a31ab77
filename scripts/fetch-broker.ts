/** Runs on install, so that the first `headrace run` needs no network. A failure is left for that run to report. */
import { messageOf } from "../graph/errors.ts";
import { findBroker } from "../mesh/nats/broker.ts";

await findBroker().catch((error) => console.warn(messageOf(error)));
