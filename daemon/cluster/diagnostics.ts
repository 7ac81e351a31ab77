/**
 * This machine's diagnostics for `headrace doctor`: it tries to reach the other machines, the hub and the collector.
 */
import { once } from "node:events";
import { connect } from "node:net";
import { messageOf, systemCodeOf } from "../../graph/errors.ts";
import type { Link } from "../../mesh/nats/link.ts";
import { Pinger } from "../../mesh/nats/ping.ts";
import type { Dial, Examination, Peer } from "../../mesh/protocol/inspect/doctor.ts";
import { type Address, formatAddress } from "../../mesh/system/address.ts";
import { diskOf } from "../../mesh/system/disk.ts";
import { collectorOf } from "../../mesh/telemetry/variables.ts";

/** The pings and then the dials must together end before the coordinator gives up on the answer. */
const PINGING_MS = 2000;
const DIAL_MS = 1500;
const NATS_LEAF_PORT = 7422;

export class Diagnostics {
  readonly #self: Peer;
  readonly #folder: string;
  readonly #pinger: Pinger;

  constructor(self: Peer, folder: string, link: Link) {
    this.#self = self;
    this.#folder = folder;
    this.#pinger = new Pinger(self.session, link);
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
    const sessions = await this.#pinger.silentAmong(
      peers.map(({ session }) => session),
      PINGING_MS,
    );
    return Promise.all(
      peers
        .filter(({ session }) => sessions.has(session))
        .map(async ({ id, route }) => ({
          id,
          dial: route && this.#self.route ? await dial(route) : undefined,
        })),
    );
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
