/** Turns the diagnostics of a cluster into findings that say what to fix. A check that passes says what it saw. */
import { formatBytes, formatDuration } from "../../graph/text/quantities.ts";
import type { Disk, Examination, Finding } from "../../mesh/protocol/inspect/doctor.ts";

export interface MachineFacts {
  id: string;
  version: string;
  relayed: boolean;
  clockOffsetMs: number;
  lost?: boolean;
  /** The daemon's diagnostics, or why it gave none. */
  examination?: Examination;
  failure?: string;
}

export interface Facts {
  /** The coordinator's version. */
  version: string;
  disk: Disk;
  /** Why the hub refuses writes, if it does. */
  refusal?: string;
  machines: MachineFacts[];
}

type Examined = MachineFacts & { examination: Examination };
type Fault = Omit<Finding, "check">;

const MAX_CLOCK_OFFSET_MS = 1000;
const LOW_DISK = 2 ** 30;
const FULL_DISK = 100 * 2 ** 20;

export function findingsOf(facts: Facts): Finding[] {
  const { version, machines } = facts;
  const present = machines.filter(({ lost }) => !lost);
  const examined = machines.filter((machine): machine is Examined => machine.examination !== undefined);
  const findings: Finding[] = [];
  const add = (check: Finding["check"], faults: Iterable<Fault>, allWell: string): void => {
    const found = [...faults];
    if (found.length === 0) found.push({ level: "ok", machine: null, message: allWell, fix: null });
    findings.push(...found.map((fault) => ({ check, ...fault })));
  };

  add("machines", absences(machines), `${count(machines.length)} joined and answered.`);
  add("versions", versionFaults(version, present), `The cluster runs ${version}.`);
  const least = Math.min(facts.disk.free, ...examined.map(({ examination }) => examination.disk.free));
  add("disk", diskFaults(facts, examined), `Every data folder has ${formatBytes(least)} or more free.`);
  if (examined.length === 0) return findings;

  add("ports", portFaults(examined), "Every machine that answered reaches the hub.");
  const relayed = examined.filter((machine) => machine.relayed).length;
  const relays = relayed > 0 ? ` The hub relays for ${count(relayed)}.` : "";
  const routes = `Messages pass both ways between all ${count(examined.length)}.${relays}`;
  add("routes", routeFaults(examined), examined.length > 1 ? routes : "One machine needs no routes.");
  const worst = Math.max(...present.map(({ clockOffsetMs }) => Math.abs(clockOffsetMs)));
  add(
    "clocks",
    clockFaults(present),
    `All are within ${formatDuration(Math.ceil(worst))} of the coordinator's.`,
  );
  const collectors = new Set(examined.flatMap(({ examination }) => examination.collector?.address ?? []));
  const collecting =
    collectors.size > 0
      ? `Connections are accepted at ${[...collectors].join(", ")}.`
      : "None is set. To export traces, set OTEL_EXPORTER_OTLP_ENDPOINT for the coordinator.";
  add("collector", collectorFaults(examined), collecting);
  return findings;
}

function* absences(machines: MachineFacts[]): Generator<Fault> {
  if (machines.length === 0)
    yield problem(null, "No machine has joined.", 'Run "headrace daemon" on each one.');
  for (const { id, lost, failure } of machines) {
    if (lost) {
      const fix = 'Start its daemon, or remove it with "headrace revoke" if it has gone for good.';
      yield warning(id, `"${id}" is lost.`, fix);
    } else if (failure !== undefined) {
      yield problem(id, `"${id}" could not be examined: ${failure}`, "Read its daemon's log.");
    }
  }
}

function* versionFaults(wanted: string, machines: MachineFacts[]): Generator<Fault> {
  for (const { id, version } of machines) {
    if (version === wanted) continue;
    const fix = `Install ${wanted} there, and restart its daemon.`;
    yield warning(id, `"${id}" runs ${version}, but the coordinator runs ${wanted}.`, fix);
  }
}

function* diskFaults({ disk, refusal }: Facts, machines: Examined[]): Generator<Fault> {
  if (refusal) yield problem(null, refusal, "Make room on the hub's disk.");
  const disks = [
    { id: null, ...disk },
    ...machines.map(({ id, examination }) => ({ id, ...examination.disk })),
  ];
  for (const { id, folder, free, total } of disks) {
    if (free >= LOW_DISK) continue;
    const owner = id === null ? "The coordinator" : `"${id}"`;
    const message = `${owner} has ${formatBytes(free)} free of ${formatBytes(total)} in ${folder}.`;
    yield (free < FULL_DISK ? problem : warning)(id, message, "Make room, or give it another --data-dir.");
  }
}

function* portFaults(machines: Examined[]): Generator<Fault> {
  for (const { id, examination } of machines) {
    // A link to any one of the hub's servers is enough.
    const fault = examination.leafPorts.some(({ failure }) => failure === null) ? warning : problem;
    for (const { address, failure } of examination.leafPorts) {
      if (failure === null) continue;
      const fix = "Open that port in the firewall. The coordinator's --leaf-port chooses it.";
      yield fault(id, `"${id}" cannot reach the hub's leaf port at ${address}: ${failure}.`, fix);
    }
  }
}

/** Yields one fault for each unreachable machine, not for each pair, so that a large cluster's list stays short. */
function* routeFaults(machines: Examined[]): Generator<Fault> {
  const misses = machines.flatMap(({ id, examination }) =>
    examination.silent.map((miss) => ({ from: id, ...miss })),
  );
  for (const { id } of machines) {
    const own = misses.filter((miss) => miss.id === id);
    if (own.length === 0) continue;
    const others = own.length > 3 ? ` and ${own.length - 3} more` : "";
    const senders = own.slice(0, 3).map(({ from }) => `"${from}"`);
    const silence = `"${id}" does not answer messages from ${senders.join(", ")}${others}.`;
    const blocked = own.find(({ dial }) => dial?.failure)?.dial;
    if (blocked) {
      const fix =
        'Open that port, or start its daemon with --advertise HOST:PORT, or with "--advertise none" to have the hub relay.';
      yield problem(id, `${silence} At ${blocked.address}, ${blocked.failure}.`, fix);
    } else if (own.some(({ dial }) => dial)) {
      const fix = "Check that its --advertise names that very machine, and read both daemons' logs.";
      yield problem(id, `${silence} Its port accepts connections.`, fix);
    } else {
      yield problem(id, `${silence} The hub relays between them.`, "Let both reach the hub's leaf port.");
    }
  }
}

function* clockFaults(machines: MachineFacts[]): Generator<Fault> {
  for (const { id, clockOffsetMs } of machines) {
    const size = Math.round(Math.abs(clockOffsetMs));
    if (size <= MAX_CLOCK_OFFSET_MS) continue;
    const side = clockOffsetMs > 0 ? "ahead of" : "behind";
    const fix = "Run NTP on both. Traces are corrected for it, but nodes' own timestamps are not.";
    yield warning(id, `The clock of "${id}" is ${formatDuration(size)} ${side} the coordinator's.`, fix);
  }
}

function* collectorFaults(machines: Examined[]): Generator<Fault> {
  for (const { id, examination } of machines) {
    const { address, failure } = examination.collector ?? {};
    if (!failure) continue;
    const fix =
      "Start the collector, or set OTEL_EXPORTER_OTLP_ENDPOINT to a URL that this machine can reach.";
    yield problem(id, `"${id}" cannot reach the collector at ${address}: ${failure}.`, fix);
  }
}

function problem(machine: string | null, message: string, fix: string): Fault {
  return { level: "problem", machine, message, fix };
}

function warning(machine: string | null, message: string, fix: string): Fault {
  return { level: "warning", machine, message, fix };
}

function count(machines: number): string {
  return `${machines} machine${machines === 1 ? "" : "s"}`;
}
