/** Takes over the terminal for a view that redraws, and gives it back however the process ends. */
import { clip } from "./columns.ts";

/** The alternate screen, with no cursor and no wrapping. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[?7h\x1b[?25h\x1b[?1049l";
const HOME = "\x1b[H";
const CLEAR_LINE = "\x1b[2K";
const CLEAR_BELOW = "\x1b[J";
/** q, Ctrl-C and Ctrl-D. */
const QUIT_KEYS = ["q", "\x03", "\x04"];

export class Screen {
  readonly #quit = new AbortController();
  #view: (width: number) => string[] = () => [];

  constructor() {
    process.on("exit", this.close);
    process.stdout.on("resize", this.#draw).write(ENTER);
    if (process.stdin.isTTY) process.stdin.setRawMode(true).on("data", this.#onKeys);
  }

  /** Aborts when the user asks to leave. */
  get quit(): AbortSignal {
    return this.#quit.signal;
  }

  /** The view's lines must hold no control characters. It is called again when the terminal's size changes. */
  show(view: (width: number) => string[]): void {
    this.#view = view;
    this.#draw();
  }

  readonly close = (): void => {
    process.off("exit", this.close);
    if (process.stdin.isTTY) process.stdin.setRawMode(false).off("data", this.#onKeys).pause();
    process.stdout.off("resize", this.#draw).write(LEAVE);
  };

  readonly #onKeys = (keys: Buffer): void => {
    if (QUIT_KEYS.some((key) => keys.includes(key))) this.#quit.abort();
  };

  readonly #draw = (): void => {
    const [width, height] = [process.stdout.columns || 80, process.stdout.rows || 24];
    const lines = this.#view(width);
    const shown =
      lines.length <= height
        ? lines
        : [...lines.slice(0, height - 1), clip(`… and ${lines.length - height + 1} more lines`, width)];
    const frame = shown.map((line) => CLEAR_LINE + line).join("\r\n");
    // On the last row there is nothing below, and clearing would take a full line's last character.
    process.stdout.write(HOME + frame + (shown.length < height ? `\r\n${CLEAR_BELOW}` : ""));
  };
}
