/** This machine's part in `headrace doctor`: it tries the other machines, the hub and the collector from here. */
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf, systemCodeOf } from "../graph/errors.ts";
import { type Address, formatAddress } from "../mesh/control/address.ts";
import { diskOf } from "../mesh/control/disk.ts";
import type { Dial, Examination, Peer } from "../mesh/control/doctor.ts";
import type { Link } from "../mesh/nats/link.ts";
import { subjects } from "../mesh/subjects.ts";
import { collectorOf } from "../mesh/telemetry/variables.ts";

/** The pings and then the dials must together end before the coordinator gives up on the answer. */
const PINGS = 20;
const PING_MS = 100;
const DIAL_MS = 1500;
const NATS_LEAF_PORT = 7422;

export class Examiner {
  readonly #self: Peer;
  readonly #folder: string;
  readonly #link: Link;
  /** For each examination under way, the sessions that have yet to answer. */
  readonly #awaited = new Set<Set<string>>();

  constructor(self: Peer, folder: string, link: Link) {
    this.#self = self;
    this.#folder = folder;
    this.#link = link;
    link.subscribe(subjects.ping(self.session), (_, payload) => {
      const [, kind, sender = ""] = /^(ping|pong) ([0-9a-f]{12})$/.exec(payload.toString()) ?? [];
      if (kind === "ping") this.#send("pong", sender);
      if (kind === "pong") for (const sessions of this.#awaited) sessions.delete(sender);
    });
  }

  /** `telemetry` is the `OTEL_*` variables that its nodes inherit. */
  async examine(peers: Peer[], leafUrls: string[], telemetry: Record<string, string>): Promise<Examination> {
    const [disk, leafPorts, silent, collector] = await Promise.all([
      diskOf(this.#folder),
      Promise.all(leafUrls.map((url) => dialUrl(url, NATS_LEAF_PORT))),
      this.#silentAmong(peers),
      dialCollector(telemetry),
    ]);
    return { disk, leafPorts, silent, collector };
  }

  async #silentAmong(peers: Peer[]): Promise<Examination["silent"]> {
    const sessions = new Set(peers.map(({ session }) => session));
    this.#awaited.add(sessions);
    for (let round = 0; round < PINGS && sessions.size > 0; round++) {
      for (const session of sessions) this.#send("ping", session);
      await sleep(PING_MS);
    }
    this.#awaited.delete(sessions);
    return Promise.all(
      peers
        .filter(({ session }) => sessions.has(session))
        .map(async ({ id, route }) => ({
          id,
          dial: route && this.#self.route ? await dial(route) : undefined,
        })),
    );
  }

  #send(kind: "ping" | "pong", session: string): void {
    this.#link.publish(subjects.ping(session), "", Buffer.from(`${kind} ${this.#self.session}`));
    this.#link.flush();
  }
}

async function dialCollector(variables: Record<string, string>): Promise<Dial | null> {
  const collector = collectorOf(variables)?.trim();
  if (collector === undefined) return null;
  const protocol = variables.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || variables.OTEL_EXPORTER_OTLP_PROTOCOL;
  const grpc = protocol?.trim() === "grpc";
  if (collector === "localhost") return dial({ host: collector, port: grpc ? 4317 : 4318 });
  // Only gRPC takes an endpoint without a scheme.
  const url = grpc && !collector.includes("://") ? `https://${collector}` : collector;
  return dialUrl(url, url.startsWith("https:") ? 443 : 80);
}

/** Only the host and port are told, since the rest of a URL may hold credentials. */
async function dialUrl(text: string, defaultPort: number): Promise<Dial> {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname) return { address: "its configured address", failure: "that is not a URL" };
  return dial({ host: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || defaultPort) });
}

async function dial(address: Address): Promise<Dial> {
  const socket = connect(address);
  const failure = await once(socket, "connect", { signal: AbortSignal.timeout(DIAL_MS) }).then(
    () => null,
    (error) => {
      if (error.name === "AbortError") return "nothing answers";
      return systemCodeOf(error) === "ECONNREFUSED" ? "the connection is refused" : messageOf(error);
    },
  );
  socket.destroy();
  return { address: formatAddress(address), failure };
}
