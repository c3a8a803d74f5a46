import { describeError, KvfsError } from '../base/errors.js';
import { isOutage, StoreError, UnauthenticatedError } from '../store/errors.js';

/** What a store said. It is the same object for as long as the store says the same. */
export type Outcome<T> = { readonly value: T; readonly error?: undefined } | { readonly error: Error };

/** A store's answers to templates, which it keeps up to date. */
export interface Source {
  readonly answers: Pick<Answers<unknown>, 'all' | 'keepOnly'>;
  /** Resolves when it is time to ask again. */
  due(signal: AbortSignal): Promise<void>;
  /** Asks again, and takes all new answers at one moment. It throws if the whole store fails. */
  refresh(): Promise<void>;
  /** Hears that `answers` may have other questions now. */
  settled(): void;
  close(): void;
}

const MOST_QUESTIONS = 10_000;

/** The latest outcome of each question that a template has asked. */
export class Answers<T> {
  readonly #outcomes = new Map<string, Outcome<T>>();
  readonly #asking = new Map<string, Promise<Outcome<T>>>();

  get all(): ReadonlyMap<string, Outcome<T>> {
    return this.#outcomes;
  }

  get size(): number {
    return this.#outcomes.size + this.#asking.size;
  }

  copy(): Answers<T> {
    const copy = new Answers<T>();
    for (const [id, outcome] of this.#outcomes) copy.#outcomes.set(id, outcome);
    return copy;
  }

  /** Gives the outcome at hand, or else gets the first one. */
  async ask(id: string, first: () => Promise<T>): Promise<Outcome<T>> {
    const known = this.#outcomes.get(id) ?? this.#asking.get(id);
    if (known) return known;
    if (this.size >= MOST_QUESTIONS)
      throw new KvfsError(`templates may read at most ${MOST_QUESTIONS} keys and secrets. Use tree, or several runs.`);
    const asking = first()
      .then(
        (value): Outcome<T> => ({ value }),
        (error: unknown) => ({ error: error as Error }),
      )
      .then((outcome) => {
        this.#asking.delete(id);
        this.#outcomes.set(id, outcome);
        return outcome;
      });
    this.#asking.set(id, asking);
    return asking;
  }

  /** Takes the outcomes that differ, and says whether any did. */
  update(outcomes: Iterable<readonly [string, Outcome<T>]>, isSame: (a: T, b: T) => boolean): boolean {
    let hasChanged = false;
    for (const [id, next] of outcomes) {
      const known = this.#outcomes.get(id);
      if (!known || isSameOutcome(known, next, isSame)) continue;
      this.#outcomes.set(id, next);
      hasChanged = true;
    }
    return hasChanged;
  }

  keepOnly(isUsed: (id: string) => boolean): void {
    for (const id of this.#outcomes.keys()) if (!isUsed(id)) this.#outcomes.delete(id);
  }
}

/** An error about one name is an outcome. One about the whole store is thrown, so that the last outcomes stand. */
export async function outcomeOf<T>(answer: Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await answer };
  } catch (error) {
    if (!(error instanceof StoreError) || isOutage(error) || error instanceof UnauthenticatedError) throw error;
    return { error };
  }
}

export function valueOf<T>(outcome: Outcome<T> | undefined): T | undefined {
  return outcome && !outcome.error ? outcome.value : undefined;
}

function isSameOutcome<T>(a: Outcome<T>, b: Outcome<T>, isSame: (a: T, b: T) => boolean): boolean {
  if (!a.error && !b.error) return isSame(a.value, b.value);
  return a.error !== undefined && b.error !== undefined && describeError(a.error) === describeError(b.error);
}
