import { DeniedError, InvalidKeyError, isOutage, StoreError, UnauthenticatedError } from '../store/errors.js';
import { ancestorsOf } from '../store/keys.js';

/** More names than this that get no answer are an outage of the store. */
const MOST_UNANSWERED = 8;

/** The store answers, and will not show this name to this client. Asking again does not help. */
export function isRefusal(error: unknown): error is DeniedError | InvalidKeyError {
  return error instanceof DeniedError || error instanceof InvalidKeyError;
}

/** The keys and directories that one snapshot could not read. It decides which errors end the whole snapshot. */
export class Failures {
  readonly byKey = new Map<string, Error>();
  readonly #isAtomic: boolean;
  readonly #hasCopies: boolean;
  #unanswered = 0;

  /**
   * `isAtomic`: the snapshot shows one moment of the store, so an old file among new ones would tear a transaction.
   * `hasCopies`: there are last good files to fall back on.
   */
  constructor({ isAtomic, hasCopies }: { isAtomic: boolean; hasCopies: boolean }) {
    this.#isAtomic = isAtomic;
    this.#hasCopies = hasCopies;
  }

  /** Notes an error that concerns `key` alone, and throws any other. */
  note(key: string, error: unknown): undefined {
    if (!this.isLocal(error)) throw error;
    if (isOutage(error) && ++this.#unanswered > MOST_UNANSWERED) throw error;
    this.byKey.set(key, error);
  }

  isLocal(error: unknown): error is StoreError {
    if (isRefusal(error)) return true;
    if (this.#isAtomic || !(error instanceof StoreError) || error instanceof UnauthenticatedError) return false;
    return this.#hasCopies || !isOutage(error);
  }

  /** The name whose failure hides `key`: its own, or that of a directory above it. */
  covering(key: string): string | undefined {
    return [key, ...ancestorsOf(key)].find((name) => this.byKey.has(name));
  }
}
