/** The last lines that a process wrote, to explain its failure. */

const LINES = 20;
const WIDTH = 500;

export class Tail {
  #lines: string[] = [];

  add(lines: string[]): void {
    // Node's own frames say nothing about the node's fault, and would crowd out the lines that do.
    const telling = lines.filter(
      (line) => line.trim() !== "" && !/^\s+at .*\bnode:internal\/|^Node\.js v\d/.test(line),
    );
    this.#lines = [...this.#lines, ...telling.slice(-LINES).map((line) => line.slice(0, WIDTH))].slice(
      -LINES,
    );
  }

  after(sentence: string): string {
    return [sentence, ...this.#lines.map((line) => `    ${line}`)].join("\n");
  }
}
