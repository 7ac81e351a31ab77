/**
 * Says what takes most of the slow messages' time, and what to do about it. Where they wait is often not where the
 * cause is: a consumer may itself be held back from further down, or have stalled once and be fast otherwise.
 */
import { formatLatency } from "../../graph/text/quantities.ts";
import { STAGES, type Stage } from "../../mesh/telemetry/journey.ts";
import type { Dataflow } from "../model/dataflow.ts";
import type { Hop } from "./hops.ts";
import type { Profile } from "./profile.ts";
import type { Workload } from "./workload.ts";

/** A sender that is held back for less of its working time than this is only absorbing bursts. */
const HELD_BACK = 0.1;
/** A consumer that works for this share of its time has too much to do, whether or not it also stalls. */
const SATURATED = 0.8;
/** A call is a stall if it takes this many times as long as the others, and is too long for a mere pause. */
const STALL_FACTOR = 10;
const SHORTEST_STALL_MS = 10;

/** What a cause is looked for in, besides the path's own figures. */
export interface Evidence {
  dataflow: Pick<Dataflow, "graph" | "record">;
  hops: Map<string, Hop>;
  workloadOf(name: string): Workload;
}

interface Part {
  hop: Hop;
  stage: Stage;
  share: number;
}

/** One sentence about a path whose slowest 1% have the profile `slow`. */
export function causeOf(slow: Profile, p99Ms: number, evidence: Evidence): string {
  const part = largestPart(slow, evidence.hops);
  if (!part) return "The slow messages spent no measurable time on any edge that is still known.";
  // A few messages far beyond p99 can outweigh the rest, and then their shares are not those of p99.
  const whole = slow.meanMs > 2 * p99Ms ? "the time of the slowest 1%" : "p99";
  const explanation = explain(part, part.share * slow.meanMs, evidence);
  return `${Math.round(part.share * 100)}% of ${whole} is ${placeOf(part)}${explanation}.`;
}

/** The inputs of one consumer count together, so that a diamond does not halve the share of the node that ends it. */
function largestPart({ shares }: Profile, hops: Map<string, Hop>): Part | undefined {
  const parts = [...shares].flatMap(([id, ofHop]) => {
    const hop = hops.get(id);
    return hop ? STAGES.map((stage) => ({ hop, stage, share: ofHop[stage] })) : [];
  });
  const sums = new Map<string, Part>();
  for (const part of parts.sort((a, b) => b.share - a.share)) {
    const key = `${part.stage} ${part.stage === "transit" ? part.hop.id : part.hop.consumer}`;
    const sum = sums.get(key);
    sums.set(key, sum ? { ...sum, share: sum.share + part.share } : part);
  }
  return [...sums.values()].filter(({ share }) => share > 0).sort((a, b) => b.share - a.share)[0];
}

function placeOf({ hop: { producer, consumer }, stage }: Part): string {
  if (stage === "credit") return `the wait of ${producer} for credit from ${consumer}`;
  if (stage === "transit") return `the transit from ${producer} to ${consumer}`;
  return `the ${stage} of ${consumer}`;
}

/** The rest of the sentence, for a part that takes `ms` of each slow message. */
function explain({ hop, stage }: Part, ms: number, evidence: Evidence): string {
  const workload = evidence.workloadOf(hop.consumer);
  const canExplain = workload.longestMs >= ms / 2;
  // A handler that sends several times also waits for credit, which its own longest call leaves out.
  if (stage === "handler" && (canExplain || !holderOf(hop, ms, evidence))) return slowHandler(hop, evidence);
  // A node whose handler blocks its event loop reads nothing meanwhile, so its backlog shows as transit.
  const blocks = (canExplain && hasStalled(workload)) || isSaturated(workload);
  if (stage === "transit" && !blocks) return `: ${transitRemedy(hop, evidence)}`;

  const culprit = lastHolderOf(hop, ms, evidence);
  const link = culprit === hop ? "" : `, which ${culprit.consumer} holds back`;
  const own = evidence.workloadOf(culprit.consumer);
  if (own.longestMs >= ms / 2 && hasStalled(own) && !isSaturated(own))
    return `${link}, behind ${stall(culprit, own)}`;
  // All of its work could not have filled the wait.
  if (own.calls > 0 && own.workMs < ms / 2 && !own.takesBatches)
    return `${link}, though the handler of ${culprit.consumer} is quick: look for what else kept it from reading, such as its start, a restart or a timer`;
  const busy = stage === "transit" && !link ? ", which is too busy to read" : link;
  return `${busy}: ${capacityRemedy(culprit, own, stage === "queue" && !link)}`;
}

/** The edge that keeps this hop's consumer waiting, if that can account for a delay of `ms`. */
function holderOf(hop: Hop, ms: number, { workloadOf }: Evidence): Hop | undefined {
  const { heldMs, workMs } = workloadOf(hop.consumer);
  const [next, held = 0] = [...heldMs].sort(([, a], [, b]) => b - a)[0] ?? [];
  if (!next || held < ms / 2) return undefined;
  const isUsual = held >= HELD_BACK * (held + workMs);
  return isUsual || workloadOf(next.consumer).longestMs >= ms / 2 ? next : undefined;
}

/** Follows the waits downstream, also off the path, to the consumer that waits for no other. */
function lastHolderOf(hop: Hop, ms: number, evidence: Evidence): Hop {
  const passed = new Set([hop.consumer]);
  for (let last = hop; ; ) {
    const next = holderOf(last, ms, evidence);
    if (!next || passed.has(next.consumer)) return last;
    passed.add(next.consumer);
    last = next;
  }
}

/** The mean of its calls but the longest. */
function usualMs({ calls, workMs, longestMs }: Workload): number {
  return calls > 1 ? Math.max(0, workMs - longestMs) / (calls - 1) : longestMs;
}

function hasStalled(workload: Workload): boolean {
  return workload.longestMs >= Math.max(SHORTEST_STALL_MS, STALL_FACTOR * usualMs(workload));
}

function isSaturated({ workMs, longestMs, idleMs }: Workload): boolean {
  return workMs - longestMs > SATURATED * (workMs + idleMs);
}

function stall({ consumer }: Hop, workload: Workload): string {
  const times = `up to ${formatLatency(workload.longestMs)}, against a mean of ${formatLatency(usualMs(workload))}`;
  return `a rare stall in the handler of ${consumer} (${times}): find and remove the stall, which more replicas would not cure`;
}

function slowHandler(hop: Hop, { hops, workloadOf }: Evidence): string {
  const workload = workloadOf(hop.consumer);
  if (hasStalled(workload))
    return `, which stalls now and then (up to ${formatLatency(workload.longestMs)}): find and remove the stall, which more replicas would not cure`;
  const reply = [...hops.values()].find(
    ({ consumer, input }) => consumer === hop.consumer && input?.query?.side === "client",
  );
  if (reply) return `: make it faster, or its queries to ${reply.producer}`;
  return workload.takesBatches ? ": make it faster, or its batches smaller" : ": make it faster";
}

/** `inItsQueue` is whether the sentence is about this consumer's own queue, and so need not name it again. */
function capacityRemedy({ consumer, input }: Hop, { takesBatches }: Workload, inItsQueue: boolean): string {
  const replicas = inItsQueue ? "add replicas" : `add replicas of ${consumer}`;
  const keys = input?.partitionBy === undefined ? "" : ` (if "${input.partitionBy}" has enough values)`;
  if (!takesBatches) return `${replicas}${keys}, or batch`;
  return `${replicas}${keys}, or ${inItsQueue ? 'shorten the "wait" of its batches if they have one' : "make its batches larger"}`;
}

function transitRemedy({ from, to, producer }: Hop, { dataflow: { graph, record } }: Evidence): string {
  if (graph.nodes.some(({ id, durable }) => id === from.node && durable))
    return `it includes the commits of ${producer}, so give the hub a faster disk, or do without "durable"`;
  if (record.replicas.some(({ node, restarts }) => node === to.node && restarts > 0))
    return `${to.node} has been restarted, and messages wait meanwhile, so see its logs for why`;
  const ends = record.replicas.filter(({ node, removed }) => !removed && [from.node, to.node].includes(node));
  if (new Set(ends.map(({ machine }) => machine)).size > 1)
    return "put both on one machine, or send smaller messages";
  return from.node === to.node
    ? "they share one event loop, so move the operators that block it to other nodes"
    : "make them operators of one node, or see whether their machine is short of CPU";
}
