/** Which faults a seed stands for. They come in storms, within which they overlap. */

export const KINDS = [
  "kill a node",
  "kill a daemon",
  "kill a machine's NATS",
  "kill the hub's NATS",
  "kill the coordinator",
  "pause a node",
  "pause a daemon",
  "pause a machine's NATS",
  "pause a whole machine",
  "pause the hub's NATS",
  "pause the coordinator",
  "cut a link",
  "cut a link one way",
  "cut a machine off",
] as const;
export type Kind = (typeof KINDS)[number];

export interface Fault {
  kind: Kind;
  /** From the start of its storm. */
  atMs: number;
  /** Until it is healed, resumed or started again. */
  forMs: number;
  /** Chooses among the possible victims. */
  pick: number;
}

const STORM_SIZE = 14;
const STORM_MS = 5000;
/** Long enough for a machine to be given up, and for its nodes to run elsewhere while their old copies live. */
const LONGEST_MS = 5500;

export function schedule(seed: number, count: number): Fault[][] {
  let state = seed >>> 0;
  const below = (limit: number) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  const storms: Fault[][] = [];
  // Kinds are dealt like cards, so that even a short run has each of them.
  const deck: Kind[] = [];
  for (let dealt = 0; dealt < count; dealt++) {
    if (deck.length === 0) deck.push(...KINDS);
    if (dealt % STORM_SIZE === 0) storms.push([]);
    const [kind] = deck.splice(below(deck.length), 1);
    storms.at(-1).push({ kind, atMs: below(STORM_MS), forMs: below(LONGEST_MS), pick: below(2 ** 20) });
  }
  return storms;
}
