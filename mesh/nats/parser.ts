/** Splits what a NATS server sends into messages and control lines, in one buffer that the socket reads into. */

const READ_BYTES = 256 * 2 ** 10;
const SPACE = 32;
const ZERO = 48;

export interface ParserEvents {
  /** `payload` is valid only during the call. */
  message(subscription: number, headers: string, payload: Buffer): void;
  line(text: string): void;
}

export class Parser {
  #buffer = Buffer.allocUnsafeSlow(2 * READ_BYTES);
  #start = 0;
  #end = 0;
  readonly #events: ParserEvents;

  constructor(events: ParserEvents) {
    this.#events = events;
  }

  /** Where the next bytes should be written. */
  space(): Buffer {
    const unread = this.#end - this.#start;
    if (unread === 0 || this.#buffer.length - this.#end < READ_BYTES) {
      const fits = unread + READ_BYTES <= this.#buffer.length;
      const target = fits ? this.#buffer : Buffer.allocUnsafeSlow(2 * this.#buffer.length);
      if (unread > 0) this.#buffer.copy(target, 0, this.#start, this.#end);
      this.#buffer = target;
      this.#start = 0;
      this.#end = unread;
    }
    return this.#end === 0 ? this.#buffer : this.#buffer.subarray(this.#end);
  }

  /** `count` bytes have been written to the last `space()`. */
  advance(count: number): void {
    this.#end += count;
    const buffer = this.#buffer;
    while (this.#start < this.#end) {
      const start = this.#start;
      let body = start;
      while (body < this.#end && buffer[body] !== 10) body++;
      if (body++ === this.#end) return;

      // MSG subject sid [reply] size, or HMSG subject sid [reply] header-size size
      const hasHeaders = buffer[start] === 72;
      if (!hasHeaders && buffer[start] !== 77) {
        this.#start = body;
        this.#events.line(buffer.toString("utf8", start, body - 2));
        continue;
      }
      const sizeAt = wordBefore(buffer, body - 2);
      const end = body + numberAt(buffer, sizeAt);
      if (end + 2 > this.#end) return;
      const payload = hasHeaders ? body + numberAt(buffer, wordBefore(buffer, sizeAt - 1)) : body;
      let subscriptionAt = start + 5;
      while (buffer[subscriptionAt++] !== SPACE);
      this.#start = end + 2;
      this.#events.message(
        numberAt(buffer, subscriptionAt),
        buffer.toString("latin1", body, payload),
        buffer.subarray(payload, end),
      );
    }
  }
}

/** Where the word that ends at `end` begins. */
function wordBefore(buffer: Buffer, end: number): number {
  let at = end;
  while (buffer[at - 1] !== SPACE) at--;
  return at;
}

function numberAt(buffer: Buffer, start: number): number {
  let value = 0;
  for (let at = start; (buffer[at] as number) >= ZERO; at++)
    value = value * 10 + (buffer[at] as number) - ZERO;
  return value;
}
