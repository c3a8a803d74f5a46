import { beforeDeadline, withGrace } from '../../store/call.js';
import type { Call, Entry } from '../../store/store.js';
import { Budget } from '../budget.js';
import { LIMITS } from '../limits.js';
import { Mtimes } from '../names/mtimes.js';
import { Numbers } from '../names/numbers.js';
import { File } from './file.js';
import type { Handle } from './handle.js';
import { Turns } from './turns.js';

/** The files that are open or held, by key, with the times and numbers of all names, and the order of their changes. */
export class Files {
  readonly budget = new Budget(LIMITS.openBytes, 'open files');
  readonly mtimes = new Mtimes();
  readonly numbers = new Numbers();
  readonly #byKey = new Map<string, File>();
  readonly #turns = new Turns();

  get(key: string): File | undefined {
    return this.#byKey.get(key);
  }

  /** The file of `key`. Whoever gives it no handle and does not hold it must `prune` it. */
  ensure(key: string): File {
    let file = this.#byKey.get(key);
    if (!file) this.#byKey.set(key, (file = new File(key, this.budget)));
    return file;
  }

  below(dir: string): File[] {
    return [...this.#byKey.values()].filter(({ key }) => key.startsWith(dir));
  }

  /** Forgets a file that has nothing left to remember. */
  prune(file: File): void {
    if (file.handles.size > 0 || file.scratch) return;
    if (this.#byKey.get(file.key) === file) this.#byKey.delete(file.key);
    file.dispose();
  }

  /** Takes the name away from the file that has it, if any. */
  remove(key: string): void {
    const file = this.#byKey.get(key);
    if (!file) return;
    this.#byKey.delete(key);
    this.#outdate(key, [...file.handles]);
    file.remove();
    this.prune(file);
  }

  /** Gives the file and the number of one name to another. */
  move(from: string, to: string): void {
    this.remove(to);
    this.numbers.move(from, to);
    const file = this.#byKey.get(from);
    if (!file) return;
    this.#byKey.delete(from);
    file.key = to;
    this.#byKey.set(to, file);
  }

  /** Lets two names trade their files and numbers. */
  exchange(one: string, other: string): void {
    const spare = `${one}\0\0`;
    this.move(one, spare);
    this.move(other, one);
    this.move(spare, other);
  }

  /**
   * The store had `entry` at `askedAt` or later. A reader moves on to it if it merely extends the reader's own version.
   * Otherwise the name gets a new number, as when a file is replaced on a disk.
   */
  notice(file: File, entry: Entry | undefined, askedAt: number): void {
    if (file.state.kind === 'removed') return;
    const outdated: Handle[] = [];
    for (const handle of file.handles) {
      const own = handle.version;
      if (!own || handle.oldNumber !== undefined || handle.currentAt > askedAt) continue;
      if (entry?.version === own.version) handle.currentAt = askedAt;
      else if (!entry || !entry.value.subarray(0, own.value.length).equals(own.value)) outdated.push(handle);
      else if (!handle.writes) handle.show(entry, this.mtimes.of(file.key, entry));
    }
    this.#outdate(file.key, outdated);
  }

  /** Tells a file, in its turn, what the store has now. */
  learn(file: File, entry: Entry | undefined): void {
    file.learn(entry, this.mtimes.of(file.key, entry));
    if (!file.isLocal) this.notice(file, entry, performance.now());
  }

  /** Runs `work` after all earlier changes to these keys and files. Without a call it waits as long as it must. */
  inTurn<T>(of: readonly (string | File)[], call: Call | undefined, work: () => Promise<T> | T): Promise<T> {
    return this.#turns.run(this.#subjects(of), call, work);
  }

  isBusy(of: string | File): boolean {
    if (typeof of !== 'string') return this.#turns.isBusy(of) || this.#turns.isBusy(of.key);
    const file = this.#byKey.get(of);
    return file ? this.isBusy(file) : this.#turns.isBusy(of);
  }

  /** Waits for the changes that are queued now. */
  async settle(of: readonly (string | File)[], call: Call): Promise<void> {
    const pending = this.#turns.pending(this.#subjects(of));
    if (pending) await beforeDeadline(pending, withGrace(call));
  }

  settleBelow(dir: string, call: Call): Promise<void> {
    return this.settle([...this.#turns.keysBelow(dir), ...this.below(dir)], call);
  }

  #subjects(of: readonly (string | File)[]): (string | File)[] {
    return of.flatMap((one) => (typeof one === 'string' ? [one, this.#byKey.get(one) ?? one] : [one.key, one]));
  }

  #outdate(key: string, handles: readonly Handle[]): void {
    const current = handles.filter(({ oldNumber }) => oldNumber === undefined);
    if (current.length === 0) return;
    const number = this.numbers.of(key);
    for (const handle of current) handle.oldNumber = number;
    this.numbers.renew(key);
  }
}
