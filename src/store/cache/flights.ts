import { beforeDeadline, withGrace } from '../call.js';
import type { Call } from '../store.js';
import type { Freshness } from './freshness.js';

interface Flight {
  /** The key or directory that is being read. */
  readonly scope: string;
  readonly at: number;
  answer?: Promise<unknown>;
  spoiled: boolean;
}

/** Reads that are under way. Equal ones are merged, and one that a local write overtakes is not kept. */
export class Flights {
  readonly #freshness: Freshness;
  readonly #all = new Set<Flight>();
  readonly #latest = new Map<string, Flight>();

  constructor(freshness: Freshness) {
    this.#freshness = freshness;
  }

  run<T>(
    kind: string,
    scope: string,
    call: Call,
    read: () => Promise<T>,
    keep: (answer: T, at: number) => void,
  ): Promise<T> {
    const id = `${kind} ${scope}`;
    const other = this.#latest.get(id);
    if (other && !other.spoiled && this.#freshness.canShare(other.at, call)) {
      return beforeDeadline(other.answer as Promise<T>, withGrace(call));
    }

    const flight: Flight = { scope, at: performance.now(), spoiled: false };
    const fly = async (): Promise<T> => {
      try {
        const answer = await read();
        if (!flight.spoiled) keep(answer, flight.at);
        return answer;
      } finally {
        this.#all.delete(flight);
        if (this.#latest.get(id) === flight) this.#latest.delete(id);
      }
    };
    this.#all.add(flight);
    this.#latest.set(id, flight);
    const answer = fly();
    flight.answer = answer;
    return answer;
  }

  /** Marks the reads that could concern `key`, or with no key all of them. */
  spoil(key?: string): void {
    for (const flight of this.#all) if (key === undefined || key.startsWith(flight.scope)) flight.spoiled = true;
  }
}
