/** Runs on install, so that the first `headrace run` needs no network. A failure is left for that run to report. */
import { messageOf } from "../graph/errors.ts";
import { fetchBroker, ownBroker } from "../mesh/nats/broker.ts";

if (!ownBroker()) await fetchBroker().catch((error) => console.warn(messageOf(error)));
