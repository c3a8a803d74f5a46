import type { Bytes } from '../go/bytes.js';

/** The variables that are in scope at a place in one template. */
export class Variables {
  readonly #names = new Set(['$']);
  readonly #order: Bytes[] = [];

  has(name: Bytes): boolean {
    return this.#names.has(name);
  }

  declare(name: Bytes): void {
    if (!this.has(name)) this.#order.push(name);
    this.#names.add(name);
  }

  /** Begins a block, and gives the function that ends it. */
  open(): () => void {
    const { length } = this.#order;
    return () => this.#order.splice(length).forEach((name) => this.#names.delete(name));
  }
}
