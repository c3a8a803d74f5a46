import { RejectedError } from '../../store/errors.js';
import type { DynamicSecret } from './dynamic-secret.js';

const MOST_KEPT = 256;

/** All dynamic secrets of one store. */
export class IssuedSecrets {
  readonly #kept: Set<DynamicSecret>;
  /** These run out by themselves, unless the store closes first. */
  readonly #released = new Set<DynamicSecret>();

  constructor(secrets: Iterable<DynamicSecret>) {
    this.#kept = new Set(secrets);
  }

  get isEmpty(): boolean {
    return this.#kept.size === 0;
  }

  get firstEnd(): number | undefined {
    const ends = [...this.#kept].flatMap(({ endsAt }) => endsAt ?? []);
    return ends.length > 0 ? Math.min(...ends) : undefined;
  }

  add(secret: DynamicSecret): DynamicSecret {
    if (this.#kept.size >= MOST_KEPT)
      throw new RejectedError(`templates may use at most ${MOST_KEPT} dynamic secrets.`);
    this.#kept.add(secret);
    return secret;
  }

  release(secret: DynamicSecret): void {
    const needsRevoking = ({ endsAt = 0 }: DynamicSecret): boolean => endsAt > Date.now() && endsAt !== Infinity;
    for (const old of this.#released) if (!needsRevoking(old)) this.#released.delete(old);
    this.#kept.delete(secret);
    this.#released.add(secret);
    void secret.close(false);
  }

  tokenChanged(): void {
    for (const secret of this.#kept) secret.tokenChanged();
  }

  async close(revoke: boolean): Promise<void> {
    await Promise.all([...this.#kept, ...this.#released].map((secret) => secret.close(revoke)));
  }
}
