import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import type { Queries, Query, QueryAnswer, Question } from '../backends/vault/queries.js';
import type { Log } from '../base/log.js';
import { sameJson } from '../formats/json.js';
import type { Json } from '../formats/secret.js';
import { callWithin } from '../store/call.js';
import { Rota } from '../store/feed/rota.js';
import type { Call } from '../store/store.js';
import { Answers, outcomeOf, valueOf, type Outcome, type Source } from './answers.js';

export interface VaultSourceOptions {
  timeout: number;
  /** How often all secrets are read, in ms. Without it, they are read in turn at a bounded rate. */
  interval: number | undefined;
  log: Log;
}

const PARALLEL = 8;
const INTERVAL = { usual: 1000, shortest: 250 };

/** The secrets and listings that templates read in Vault. */
export class VaultSource implements Source {
  readonly answers = new Answers<QueryAnswer>();

  readonly #vault: Queries;
  readonly #options: VaultSourceOptions;
  readonly #queries = new Map<string, Query>();
  readonly #rota: Rota;

  constructor(vault: Queries, options: VaultSourceOptions) {
    this.#vault = vault;
    this.#options = options;
    this.#rota = new Rota(options.log);
  }

  get holdsLeases(): boolean {
    return [...this.answers.all.values()].some((outcome) => valueOf(outcome)?.isLeased);
  }

  secret(question: Question): [id: string, Promise<Outcome<QueryAnswer>>] {
    const { path, query, data } = question;
    const id = JSON.stringify([path.replace(/^\/+|\/+$/g, ''), sorted(query), data && sorted(data)]);
    return this.#ask(id, () => this.#vault.secret(question));
  }

  /** The body of the answer is the list of names. */
  secrets(path: string): [id: string, Promise<Outcome<QueryAnswer>>] {
    const read = async (call: Call): Promise<QueryAnswer> => ({
      body: await this.#vault.list(path, call),
      isIssued: false,
      isLeased: false,
    });
    return this.#ask(JSON.stringify(path), () => ({ read, release: () => {} }));
  }

  async due(signal: AbortSignal): Promise<void> {
    const { interval = INTERVAL.usual } = this.#options;
    await sleep(Math.max(interval, INTERVAL.shortest), undefined, { signal }).catch(() => {});
  }

  async refresh(): Promise<void> {
    const limit = pLimit(PARALLEL);
    const read = async (id: string): Promise<[string, Outcome<QueryAnswer>]> => [id, await outcomeOf(this.#read(id))];
    const outcomes = await this.#rota
      .pass(() => limit.map([...this.answers.all.keys()], read))
      .finally(() => limit.clearQueue());
    this.answers.update(outcomes, (a, b) =>
      a.isIssued ? a.body === b.body : sameJson(dataOf(a.body), dataOf(b.body)),
    );
  }

  settled(): void {
    for (const [id, query] of this.#queries) if (!this.answers.all.has(id) && this.#queries.delete(id)) query.release();
  }

  close(): void {
    // The store ends the leases when it closes.
  }

  #ask(id: string, create: () => Query): [string, Promise<Outcome<QueryAnswer>>] {
    const first = (): Promise<QueryAnswer> => {
      this.#queries.set(id, this.#queries.get(id) ?? create());
      return this.#read(id);
    };
    return [id, this.answers.ask(id, first)];
  }

  #read(id: string): Promise<QueryAnswer> {
    const { timeout, interval } = this.#options;
    const query = this.#queries.get(id);
    // No template asks for it any more, so its outcome is dropped.
    if (!query) return Promise.resolve({ body: undefined, isIssued: false, isLeased: false });
    const ask = (call: Call): Promise<QueryAnswer> => query.read(call);
    if (interval !== undefined) return ask(callWithin(timeout));
    return this.#rota.answer(id, callWithin(timeout), ask, ({ isIssued }) => (isIssued ? 0 : Infinity));
  }
}

function sorted(record: Readonly<Record<string, string>>): [string, string][] {
  return Object.entries(record).sort(([a], [b]) => (a < b ? -1 : 1));
}

/** Each reply has a request ID of its own, which is no change. */
function dataOf(body: Json | undefined): Json | undefined {
  return body instanceof Map ? body.get('data') : body;
}
