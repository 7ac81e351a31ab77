/** Starts something that has several parts, so that they are closed in reverse order: later, or when the start fails. */

type Undo = () => unknown;

export class UndoStack {
  readonly #steps: Undo[] = [];

  /** Adds the steps that undo what has just been started. */
  push(...steps: Undo[]): void {
    this.#steps.push(...steps);
  }

  /** Runs each step once, the latest first. If some fail, the rest still run, and the first failure is thrown. */
  readonly close = async (): Promise<void> => {
    const failures: unknown[] = [];
    for (let step = this.#steps.pop(); step; step = this.#steps.pop()) {
      try {
        await step();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  };
}

/** If `start` throws, all that it has pushed is undone first. Otherwise it hands `undo.close` to its caller. */
export async function withUndo<T>(start: (undo: UndoStack) => Promise<T>): Promise<T> {
  const undo = new UndoStack();
  try {
    return await start(undo);
  } catch (error) {
    await undo.close();
    throw error;
  }
}
