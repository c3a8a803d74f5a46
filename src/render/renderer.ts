import pLimit from 'p-limit';
import type { Log } from '../base/log.js';
import type { Entry } from '../store/store.js';
import type { Template } from '../template/template.js';
import type { Sources, Use } from './sources.js';

export interface Target {
  /** The file's path in the directory. */
  readonly name: string;
  readonly template: Template;
  /** A hash of the template's text. */
  readonly digest: string;
}

/** One render, and the answers that it read. */
type Attempt = { readonly uses: readonly Use[] } & ({ value: Buffer; error?: undefined } | { error: Error });

const PARALLEL = 8;
/** Inputs that change during every render are followed this many times before the files are shown. */
const ROUNDS = 16;

/** Renders each template whose inputs have changed, and switches all files at once. */
export class Renderer {
  /** The last good file of each template that has one. An unchanged one is the same object. */
  files: ReadonlyMap<string, Entry> = new Map();
  /** Why a template cannot be rendered, by the name of its file. */
  errors: ReadonlyMap<string, Error> = new Map();

  readonly #targets: readonly Target[];
  readonly #sources: Sources;
  readonly #log: Log;
  readonly #attempts = new Map<Target, Attempt>();
  /** What each file was made from. Its leases must stay alive while later attempts fail. */
  readonly #madeFrom = new Map<string, readonly Use[]>();
  readonly #inTurn = pLimit(1);
  #versions = 0;

  constructor(targets: readonly Target[], sources: Sources, log: Log) {
    this.#targets = targets;
    this.#sources = sources;
    this.#log = log;
  }

  /** Gives the names of the files that changed. */
  update(): Promise<string[]> {
    return this.#inTurn(async () => {
      for (let round = 0; round < ROUNDS; round++) {
        const outdated = this.#targets.filter(
          (target) => !this.#attempts.get(target)?.uses.every(({ holds }) => holds()),
        );
        if (outdated.length === 0 && round === 0) return [];
        if (outdated.length === 0) break;
        await pLimit(PARALLEL).map(outdated, (target) => this.#render(target));
        await this.#sources.confirm();
      }
      const changed = this.#switch();
      this.#sources.keepOnly(
        [...[...this.#attempts.values()].map(({ uses }) => uses), ...this.#madeFrom.values()].flat(),
      );
      return changed;
    });
  }

  async #render(target: Target): Promise<void> {
    const { inputs, uses } = this.#sources.record();
    this.#log.debug('rendering', { name: target.name });
    try {
      this.#attempts.set(target, { uses, value: await target.template.render(inputs) });
    } catch (error) {
      this.#attempts.set(target, { uses, error: error as Error });
    }
  }

  #switch(): string[] {
    const [files, errors] = [new Map(this.files), new Map<string, Error>()];
    const changed: string[] = [];
    for (const target of this.#targets) {
      const [{ name }, attempt] = [target, this.#attempts.get(target) as Attempt];
      if (attempt.error) {
        errors.set(name, attempt.error);
        continue;
      }
      const { value, uses } = attempt;
      this.#madeFrom.set(name, uses);
      if (files.get(name)?.value.equals(value)) continue;
      files.set(name, { value, version: String(++this.#versions), modifiedAt: Date.now(), readOnly: true });
      changed.push(name);
    }
    [this.files, this.errors] = [files, errors];
    return changed;
  }
}
