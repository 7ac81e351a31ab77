/** A bounded cache of what is costly to open for each message. It empties itself when it is not used. */

const IDLE_MS = 5000;

/** Values by path. `close` is called for each that is replaced, crowded out, deleted or idle. */
export class Recent<Value> {
  readonly #limit: number;
  readonly #close: (value: Value) => void;
  readonly #entries = new Map<string, { value: Value; usedAt: number }>();
  #timer: NodeJS.Timeout | undefined;

  constructor(limit: number, close: (value: Value) => void) {
    this.#limit = limit;
    this.#close = close;
  }

  get(path: string): Value | undefined {
    const entry = this.#entries.get(path);
    if (entry) entry.usedAt = performance.now();
    return entry?.value;
  }

  set(path: string, value: Value): Value {
    this.delete(path);
    if (this.#entries.size >= this.#limit) {
      const [oldest] = [...this.#entries].reduce((a, b) => (a[1].usedAt <= b[1].usedAt ? a : b));
      this.delete(oldest);
    }
    this.#entries.set(path, { value, usedAt: performance.now() });
    this.#timer ??= setInterval(() => this.#expire(), IDLE_MS / 2).unref();
    return value;
  }

  delete(path: string): void {
    const entry = this.#entries.get(path);
    if (!entry) return;
    this.#entries.delete(path);
    this.#close(entry.value);
  }

  #expire(): void {
    const before = performance.now() - IDLE_MS;
    for (const [path, { usedAt }] of this.#entries) if (usedAt < before) this.delete(path);
    if (this.#entries.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
