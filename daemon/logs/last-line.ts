/** The last thing that a replica has written, to show what it is doing while it is built or loads. */
import { stripVTControlCharacters } from "node:util";
import type { Redactor } from "./redactor.ts";

const WIDTH = 200;

export class LastLine {
  #line = "";
  #begunAt = performance.now();
  #writtenAt = this.#begunAt;

  /** Forgets what was written, as when a build has ended and the node is launched. */
  reset(): void {
    this.#line = "";
    this.#begunAt = this.#writtenAt = performance.now();
  }

  add(lines: string[]): void {
    this.#line = lines.findLast((line) => line.trim() !== "") ?? this.#line;
    this.#writtenAt = performance.now();
  }

  /** The time since the reset. */
  get elapsedMs(): number {
    return performance.now() - this.#begunAt;
  }

  get silentMs(): number {
    return performance.now() - this.#writtenAt;
  }

  /** As a terminal would show it: a progress bar draws itself anew after each carriage return. */
  text(redactor: Redactor): string | undefined {
    const drawings = redactor.text(stripVTControlCharacters(redactor.text(this.#line))).split("\r");
    return drawings
      .findLast((drawing) => drawing.trim() !== "")
      ?.trim()
      .slice(0, WIDTH);
  }
}
