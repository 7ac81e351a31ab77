/** Counts the tries of messages that crash their consumers, and lists the dead letters. Every function is pure. */

import { defaultMaxTries } from "../../graph/compile/recovery.ts";
import { HeadraceError } from "../../graph/errors.ts";
import type { Graph } from "../../graph/graph.ts";
import { hasEnded } from "../../mesh/protocol/api.ts";
import {
  type DeadLetterEntry,
  type DeadLetterInstructions,
  type DeadLetterProgress,
  deadLetterBlob,
  deadLetterId,
  type MessageName,
  recordsIn,
  type Suspect,
} from "../../mesh/protocol/dead-letters.ts";
import type { ReplicaReport } from "../../mesh/protocol/machine.ts";
import { parseStreamKey } from "../../mesh/protocol/subjects.ts";
import type { DataflowRecord, ReplicaRecord } from "../model/records.ts";

/** These limits keep a dataflow's record small. */
const MAX_LETTERS = 1000;
const MAX_SUSPECTS = 8;
const FAILURE_LENGTH = 2000;
const RETRIES_AT_ONCE = 16;

/** Records what a replica reports about dead letters, and about the message that it crashed on. */
export function afterDeadLetterReport(
  before: DataflowRecord,
  index: number,
  { letters = [], handling, state, detail, readings }: ReplicaReport,
): DataflowRecord {
  const record = letters.reduce((last, news) => afterProgress(last, index, news, readings.at), before);
  return state === "failed" && handling ? afterCrash(record, index, handling, detail ?? "") : record;
}

export function deadLetterInstructionsFor(
  record: DataflowRecord,
  replica: ReplicaRecord,
): DeadLetterInstructions | undefined {
  const { letters = [] } = record;
  const limit = maxTriesOf(replica);
  const careful = limit > 0 && replica.restarts > 0;
  const hasRoom = letters.length < MAX_LETTERS;
  const isCondemned = ({ tries, stored, divisible }: Suspect): boolean =>
    stored || (hasRoom && limit > 0 && tries >= limit && !divisible);
  const { suspects = [] } = replica;
  const condemned = suspects.filter((suspect) => suspect.record === undefined && isCondemned(suspect));
  const narrowed = suspects
    .filter((suspect) => !condemned.includes(suspect))
    .map((suspect) => ({ ...suspect, condemned: isCondemned(suspect) }));
  const retries = letters
    .filter((letter) => letter.retrying && retryingReplica(record, letter) === replica)
    .slice(0, RETRIES_AT_ONCE);
  return careful || suspects.length + retries.length > 0
    ? { careful, condemned, narrowed, retries }
    : undefined;
}

export function findDeadLetter({ name, letters = [] }: DataflowRecord, id: string): DeadLetterEntry {
  const letter = letters.find((candidate) => candidate.id === id);
  if (letter) return letter;
  throw new HeadraceError(
    "not-found",
    `Dataflow "${name}" has no letter "${id}". See "headrace letters list".`,
  );
}

export function afterRetry(record: DataflowRecord, graph: Graph, id: string): DataflowRecord {
  const letter = findDeadLetter(record, id);
  const obstacle = obstacleTo(letter, record, graph);
  if (obstacle) throw new HeadraceError("conflict", `Letter ${id} cannot be sent again: ${obstacle}.`);
  return withDeadLetter(record, letter, { retrying: true });
}

export function withoutDeadLetter(record: DataflowRecord, id: string): DataflowRecord {
  const letters = record.letters?.filter((letter) => letter.id !== id);
  return letters?.length === record.letters?.length ? record : { ...record, letters };
}

/**
 * Lists the blobs of a dataflow's dead letters. Suspects count too, since one is stored before the record lists it.
 */
export function deadLetterBlobsOf({ id, letters = [], replicas }: DataflowRecord): string[] {
  const coming = replicas.flatMap(({ suspects = [] }) => suspects.filter(({ stored }) => !stored));
  return [...letters, ...coming].map((letter) => deadLetterBlob(id, letter.id));
}

export function deadLetterWarnings({ letters = [] }: DataflowRecord): string[] {
  const warnings = [...new Set(letters.map(({ node }) => node))].flatMap((node) => {
    const own = letters.filter((letter) => letter.node === node);
    const whole = own.filter(({ record }) => record === undefined);
    const inside = whole.reduce((sum, letter) => sum + recordsIn(letter), 0);
    const say = (count: number, noun: string, more = ""): string[] =>
      count === 0
        ? []
        : [
            `${counted(count, noun)} ${count === 1 ? "was" : "were"} set aside after crashing node "${node}"${more}. See "headrace letters list".`,
          ];
    return [
      ...say(own.length - whole.length, "record"),
      ...say(whole.length, "message", `, with ${counted(inside, "record")} in all`),
    ];
  });
  if (letters.length >= MAX_LETTERS)
    warnings.push(
      `No more messages or records are set aside: the limit is ${MAX_LETTERS}. Retry or delete some.`,
    );
  return warnings;
}

function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

function afterProgress(record: DataflowRecord, index: number, { id, news }: DeadLetterProgress, now: number) {
  if (news === "finished") return withoutDeadLetter(record, id);
  const { node, replica, suspects = [] } = record.replicas[index] as ReplicaRecord;
  const suspect = suspects.find((candidate) => candidate.id === id && !candidate.stored);
  if (!suspect) return record;
  const { failure, stored, divisible, setAside = [], ...named } = suspect;
  const letter = { ...named, node, replica, setAsideAt: now, retrying: false };
  const grown = suspect.record === undefined ? setAside : [...setAside, suspect.record];
  const marked = suspects.map((other) =>
    other === suspect ? { ...other, stored: true, failure: "", setAside: grown } : other,
  );
  // The message that caused these crashes is gone, so the restart delay goes back to its least.
  return {
    ...withReplica(record, index, { suspects: marked, streak: 0 }),
    letters: [...(record.letters ?? []), letter],
  };
}

function afterCrash(record: DataflowRecord, index: number, message: MessageName, detail: string) {
  const id = deadLetterId(message);
  const letter = record.letters?.find((candidate) => candidate.id === id);
  if (letter) return withDeadLetter(record, letter, { retrying: false, tries: letter.tries + 1 });
  const replica = record.replicas[index] as ReplicaRecord;
  // Under `--watch` a node restarts only after an edit, and the edited code should get to try the message.
  if (maxTriesOf(replica) === 0 || record.watched) return record;
  const { suspects = [] } = replica;
  // A message has one suspect, whichever of its records was blamed last.
  const earlier = suspects.find(({ stream, seq }) => stream === message.stream && seq === message.seq);
  const tries = earlier && !earlier.stored ? earlier.tries + 1 : 1;
  const failure = detail.slice(0, FAILURE_LENGTH);
  const suspect = { ...message, id, tries, failure, stored: false, setAside: earlier?.setAside };
  const others = suspects.filter((other) => other !== earlier);
  return withReplica(record, index, { suspects: [...others, suspect].slice(-MAX_SUSPECTS) });
}

function obstacleTo(letter: DeadLetterEntry, record: DataflowRecord, graph: Graph): string | undefined {
  const node = graph.nodes.find(({ id }) => id === letter.node);
  const input = node?.inputs.find(({ id }) => id === letter.input);
  const addressee = retryingReplica(record, letter);
  if (record.stop || !addressee) return `node "${letter.node}" is not running`;
  if (input?.source.kind !== "output") return `node "${letter.node}" no longer reads "${letter.input}"`;
  if (input.query) return "it is a query, whose caller no longer waits";
  const producer = input.source.node;
  if (record.replicas.every((replica) => replica.node !== producer || hasEnded(replica.state)))
    return `input "${letter.input}" has closed`;
  const moved = addressee.replica !== letter.replica || addressee.generation !== generationOf(letter);
  if (input.partitionBy !== undefined && moved && node?.replicas !== 1)
    return `the keys of node "${letter.node}" have been shared out anew, so it might reach the wrong replica`;
  return undefined;
}

function generationOf({ stream }: DeadLetterEntry): number {
  return parseStreamKey(stream).generation;
}

/** Picks the replica that retries a dead letter: the one that it crashed or, if that is gone, another. */
function retryingReplica({ replicas }: DataflowRecord, letter: DeadLetterEntry): ReplicaRecord | undefined {
  const living = replicas.filter(({ node, state }) => node === letter.node && !hasEnded(state));
  return living.find(({ replica }) => replica === letter.replica) ?? living[0];
}

function maxTriesOf({ restart }: ReplicaRecord): number {
  return restart ? (restart.maxTries ?? defaultMaxTries) : 0;
}

function withDeadLetter(record: DataflowRecord, letter: DeadLetterEntry, fields: Partial<DeadLetterEntry>) {
  const letters = record.letters?.map((other) => (other === letter ? { ...letter, ...fields } : other));
  return { ...record, letters };
}

function withReplica(record: DataflowRecord, index: number, fields: Partial<ReplicaRecord>): DataflowRecord {
  const replicas = record.replicas.map((replica, at) => (at === index ? { ...replica, ...fields } : replica));
  return { ...record, replicas };
}
