/**
 * Tells when a program posts so fast that waking its proxy for each message would cost more than the messages. The
 * proxy then reads the journal every millisecond instead, until the flood is over.
 */
const POLL_MS = 1;
/** This many posts in two periods begin a flood, and fewer in one of them end it. */
const [BEGINS_AT, ENDS_BELOW] = [16, 4];

export class FloodPoller {
  readonly #read: () => void;
  #timer: NodeJS.Timeout | undefined;
  #posts = 0;
  #since = 0;

  constructor(read: () => void) {
    this.#read = read;
  }

  get polling(): boolean {
    return this.#timer !== undefined;
  }

  /** Counts a post that the proxy has to pass on. */
  count(): void {
    if (++this.#posts < BEGINS_AT || this.#timer) return;
    const now = performance.now();
    if (now - this.#since < 2 * POLL_MS) this.#timer = setInterval(() => this.#poll(), POLL_MS).unref();
    [this.#posts, this.#since] = [0, now];
  }

  #poll(): void {
    this.#read();
    if (this.#posts < ENDS_BELOW) {
      clearInterval(this.#timer);
      this.#timer = undefined;
    }
    this.#posts = 0;
  }
}
