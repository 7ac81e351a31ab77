/** Runs asynchronous steps one at a time, in the order in which they were asked for. */

export class Mutex {
  #last: Promise<unknown> = Promise.resolve();

  /** Runs `step` once every earlier step has ended. A step that fails does not stop the later ones. */
  run<T>(step: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(step);
    this.#last = result.catch(() => {});
    return result;
  }
}
