/** Estimates the offset from this machine's monotonic clock to cluster time, from heartbeats, as NTP does. */

const SAMPLES = 16;
/** Nodes are not told of changes that are smaller than this. */
const STEP_MS = 0.2;

export interface Exchange {
  /** On this machine's monotonic clock. */
  sentAt: number;
  returnedAt: number;
  /** Cluster time. */
  receivedAt: number;
  answeredAt: number;
}

export class ClockSync {
  #samples: { offset: number; roundTrip: number }[] = [];

  /** Returns a new offset if `current` is no longer good enough. */
  add({ sentAt, returnedAt, receivedAt, answeredAt }: Exchange, current: number): number | undefined {
    const offset = (receivedAt - sentAt + (answeredAt - returnedAt)) / 2;
    const roundTrip = returnedAt - sentAt - (answeredAt - receivedAt);
    // A sample is off by at most half its round trip, so one that disagrees by more is from before a jump.
    const agreeing = this.#samples.filter(
      (old) => Math.abs(old.offset - offset) <= (old.roundTrip + roundTrip) / 2 + 1,
    );
    this.#samples = [...agreeing, { offset, roundTrip }].slice(-SAMPLES);
    const best = this.#samples.reduce((a, b) => (b.roundTrip < a.roundTrip ? b : a));
    // Where the clocks already agree as well as can be measured, they are left alone.
    return Math.abs(best.offset - current) > Math.max(STEP_MS, best.roundTrip / 2) ? best.offset : undefined;
  }
}
