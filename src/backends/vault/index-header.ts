interface State {
  readonly header: string;
  readonly cluster: string | undefined;
  readonly indexes: number[];
  readonly until: number;
}

/** After a snapshot restore no node has the state that a write reported, so it is not demanded for ever. In ms. */
const DEMANDED_FOR = 60_000;

/**
 * Vault Enterprise answers a write with `X-Vault-Index`. A standby that is sent it back, and has not got that far,
 * answers 412 instead of stale data.
 */
export class IndexHeader {
  #states: State[] = [];

  /** Replies to parallel writes come in any order, so a later one does not always replace an earlier one. */
  note(header: string | string[] | undefined): void {
    if (typeof header !== 'string' || header === '') return;
    // Decoded, it reads v1:CLUSTER:LOCAL:REPLICATED:HMAC.
    const [, cluster, ...indexes] = /^v1:([^:]+):(\d+):(\d+):/.exec(Buffer.from(header, 'base64').toString()) ?? [];
    const state = { header, cluster, indexes: indexes.map(Number), until: performance.now() + DEMANDED_FOR };
    const others = this.#demanded().filter((other) => other.cluster === cluster && !covers(state, other));
    this.#states = others.some((other) => covers(other, state)) ? others : [...others, state];
  }

  get values(): string[] {
    return this.#demanded().map(({ header }) => header);
  }

  #demanded(): State[] {
    return this.#states.filter(({ until }) => performance.now() < until);
  }
}

function covers(state: State, other: State): boolean {
  return other.indexes.every((index, at) => (state.indexes[at] ?? 0) >= index);
}
