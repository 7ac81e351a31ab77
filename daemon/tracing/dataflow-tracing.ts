/**
 * The spans of one dataflow on this machine, on their way to the collector. It outlives each replica, since a
 * message's journey goes on after its sender has ended.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Link } from "../../mesh/nats/link.ts";
import { type TraceProgress, traceProgressSchema } from "../../mesh/protocol/inspect/traces.ts";
import { subjects } from "../../mesh/protocol/subjects.ts";
import type { OnDrop, SpanExporter } from "../../mesh/telemetry/exporter.ts";
import { type KeepRequest, parseKeepRequest } from "../../mesh/telemetry/keep-request.ts";
import type { TimingRing } from "../../mesh/telemetry/timing-ring.ts";
import { SpanAssembler } from "./assembler.ts";
import type { Lease, Telemetry } from "./telemetry.ts";

const SWEEP_MS = 1000;
/** When the dataflow has ended, the last reports have this long to come from other machines. */
const LAST_REPORTS_MS = 1000;
const POLL_MS = 10;
const REPORTS_IN_MESSAGE = 1000;
/** The rings of this many ended replicas are kept, and this many requests for those whose ring is on its way. */
const MAX_RINGS = 32;
const MAX_REQUESTS = 256;

export class DataflowTracing {
  readonly assembler = new SpanAssembler((node, progress) => this.#report(node, progress));
  readonly #dataflow: string;
  readonly #link: Link;
  readonly #telemetry: Telemetry;
  readonly #sweeps = setInterval(() => this.assembler.sweep(), SWEEP_MS).unref();
  /** By subject, the functions that end the subscriptions. */
  readonly #subscriptions = new Map<string, () => void>();
  readonly #leases = new Map<string, Lease | undefined>();
  readonly #owners = new WeakSet<OnDrop>();
  #rings: TimingRing[] = [];
  #requests: KeepRequest[] = [];

  constructor(dataflow: string, link: Link, telemetry: Telemetry) {
    this.#dataflow = dataflow;
    this.#link = link;
    this.#telemetry = telemetry;
    this.#subscribe(subjects.keepTrace(dataflow), (bytes) => {
      const request = parseKeepRequest(bytes);
      if (!request) return;
      this.#requests = [...this.#requests.slice(1 - MAX_REQUESTS), request];
      for (const ring of this.#rings) ring.keep(request.traceId, request.reason);
    });
  }

  /** Call it for each replica that starts here. Returns its exporter, if its `OTEL_*` variables name a collector. */
  join(node: string, variables: Record<string, string>, owner: OnDrop): SpanExporter | undefined {
    this.#subscribe(subjects.traceProgress(this.#dataflow, node), (bytes) =>
      this.assembler.addProgress(parseProgress(bytes)),
    );
    this.#owners.add(owner);
    const key = JSON.stringify(variables);
    if (!this.#leases.has(key)) this.#leases.set(key, this.#telemetry.lease(variables));
    return this.#leases.get(key)?.exporter;
  }

  /** Answers the requests to keep a trace in the place of a replica that has ended. */
  adopt(ring: TimingRing): void {
    this.#rings = [...this.#rings.slice(1 - MAX_RINGS), ring];
    for (const { traceId, reason } of this.#requests) ring.keep(traceId, reason);
  }

  /** For a dataflow that has ended. Resolves once its spans have been exported, or counted as dropped. */
  async flush(): Promise<void> {
    const exporters = [...this.#leases.values()].flatMap((lease) => lease?.exporter ?? []);
    this.assembler.sweep();
    const deadline = performance.now() + (exporters.length > 0 ? LAST_REPORTS_MS : 0);
    while (this.assembler.holdsSpans && performance.now() < deadline) {
      await sleep(POLL_MS);
      this.assembler.sweep();
    }
    this.assembler.giveUpAll();
    await Promise.all(exporters.map((exporter) => exporter.flush((owner) => this.#owners.has(owner))));
  }

  async close(): Promise<void> {
    await this.flush();
    clearInterval(this.#sweeps);
    for (const unsubscribe of this.#subscriptions.values()) unsubscribe();
    const leases = [...this.#leases.values()];
    this.#leases.clear();
    this.#rings = [];
    await Promise.all(leases.map((lease) => lease?.release()));
  }

  #subscribe(subject: string, handle: (bytes: Buffer) => void): void {
    if (this.#subscriptions.has(subject)) return;
    this.#subscriptions.set(
      subject,
      this.#link.subscribe(subject, (_, bytes) => handle(bytes)),
    );
  }

  #report(node: string, progress: TraceProgress[]): void {
    const subject = subjects.traceProgress(this.#dataflow, node);
    for (let at = 0; at < progress.length && !this.#link.isBehind(); at += REPORTS_IN_MESSAGE)
      this.#link.publish(
        subject,
        "",
        Buffer.from(JSON.stringify(progress.slice(at, at + REPORTS_IN_MESSAGE))),
      );
    this.#link.flush();
  }
}

/** What is malformed is ignored, like a report that is lost: its span is exported later, as incomplete. */
function parseProgress(bytes: Buffer): TraceProgress[] {
  try {
    return traceProgressSchema.array().parse(JSON.parse(bytes.toString()));
  } catch {
    return [];
  }
}
