/** A queue whose `shift` takes constant time, however long the queue is. */
export class Fifo<T> {
  #items: (T | undefined)[] = [];
  #head = 0;

  get length(): number {
    return this.#items.length - this.#head;
  }

  /** Counted from the oldest item. */
  at(index: number): T | undefined {
    return this.#items[this.#head + index];
  }

  /** The index of the oldest item that passes the test, or the length if none does. */
  findIndex(test: (item: T) => boolean): number {
    let index = 0;
    while (index < this.length && !test(this.at(index) as T)) index++;
    return index;
  }

  push(item: T): void {
    this.#items.push(item);
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    if (this.#head >= 1024 && this.#head * 2 >= this.#items.length) {
      this.#items = this.#items.slice(this.#head);
      this.#head = 0;
    }
    return item;
  }

  /** Makes one of the items the oldest. */
  moveToFront(item: T): void {
    for (let at = this.#items.indexOf(item, this.#head); at > this.#head; at--)
      this.#items[at] = this.#items[at - 1];
    this.#items[this.#head] = item;
  }

  clear(): void {
    this.#items = [];
    this.#head = 0;
  }
}
