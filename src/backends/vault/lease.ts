import { LONGEST_TIMER } from '../../base/units.js';

/** The time that a token or a dynamic secret has to live. All times are in ms since 1970. */
export class Lease {
  endsAt = Infinity;
  /** When to renew or replace: with a third of the time left, give or take, so that clients do not act in step. */
  dueAt = Infinity;
  /** Another renewal can bring more time. */
  renewable = false;
  #longest = 0;

  /** Takes a grant of `seconds` from a request sent at `sentAt`. 0 means that it never ends. */
  granted(seconds: number, renewable: boolean, sentAt: number): this {
    // Vault cuts a renewal short once the maximum TTL is near.
    this.renewable = renewable && seconds >= this.#longest;
    const isFirst = this.#longest === 0;
    this.#longest = Math.max(this.#longest, seconds);
    // Vault rounds a cut-short grant to the nearest second.
    const life = seconds * 1000 - (isFirst || this.renewable ? 0 : 500);
    this.endsAt = seconds === 0 && isFirst ? Infinity : sentAt + life;
    this.dueAt = this.endsAt === Infinity ? Infinity : sentAt + life * (0.6 + Math.random() * 0.07);
    return this;
  }

  /** Takes word that `seconds` are left, after a renewal by someone else. False if that is too little to wait. */
  extended(seconds: number, sentAt: number): boolean {
    if (seconds < this.#longest * 0.6) return false;
    this.endsAt = endOfRest(seconds, sentAt);
    this.dueAt = Math.max(sentAt + 250, this.endsAt - (this.#longest * 1000) / 3);
    return true;
  }

  /** After a failure: try again soon, and several times before the end. */
  postpone(): void {
    this.dueAt = Date.now() + Math.min(30_000, Math.max(250, Math.abs(this.endsAt - Date.now()) / 4));
  }
}

/** When a lease ends of which a lookup says that `seconds` are left. Vault rounds those. */
export function endOfRest(seconds: number, sentAt: number): number {
  return sentAt + Math.max(250, seconds * 1000 - 500);
}

/** A timer for one moment, which may be weeks away or never. It does not keep the process alive. */
export class Alarm {
  #timer: NodeJS.Timeout | undefined;

  set(time: number, ring: () => void): void {
    this.cancel();
    if (time === Infinity) return;
    // Later releases of Node print a warning for a negative delay.
    const delay = Math.max(0, time - Date.now());
    this.#timer = setTimeout(
      delay > LONGEST_TIMER ? () => this.set(time, ring) : ring,
      Math.min(delay, LONGEST_TIMER),
    ).unref();
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }
}

/** The time allowed for a request that no caller waits for. */
export const BACKGROUND_TIMEOUT = 10_000;
