import { isOutage } from '../store/errors.js';

/** In ms. */
const SOON = 50;

/** When looking a known name up again fails, the kernel at once tries a second time. That must not wait as long again. */
export class SecondTry {
  #failure = { path: '', error: undefined as unknown, until: 0 };

  async lookUp<T>(path: string, work: () => Promise<T>): Promise<T> {
    if (this.#failure.path === path && performance.now() < this.#failure.until) {
      this.#failure.until = 0;
      throw this.#failure.error;
    }
    try {
      return await work();
    } catch (error) {
      if (isOutage(error)) this.#failure = { path, error, until: performance.now() + SOON };
      throw error;
    }
  }
}
