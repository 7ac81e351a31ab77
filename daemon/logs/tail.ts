/** The last lines that a process wrote, to explain its failure. */

const LINES = 20;
const WIDTH = 500;
/** Most Python nodes import it before Headrace's own package could explain. */
const NO_PYARROW = "ModuleNotFoundError: No module named 'pyarrow'";
const PYARROW_ADVICE =
  'Python nodes need pyarrow. Give the node "build: pip install pyarrow", or start the daemon in a virtualenv that has it.';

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
    const advice = this.#lines.at(-1) === NO_PYARROW ? [PYARROW_ADVICE] : [];
    return [sentence, ...this.#lines.map((line) => `    ${line}`), ...advice].join("\n");
  }
}
