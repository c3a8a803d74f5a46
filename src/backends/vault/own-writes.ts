/** The state of one secret, as a write left it or a read found it. */
export interface Mark {
  /** Its version in KV version 2, deleted or not. 0 where there is none. */
  readonly number: number;
  readonly createdAt?: number;
  /** Equal for equal states. A secret that is missing or deleted has none. */
  readonly id: string | undefined;
}

interface OwnWrite {
  readonly mark: Mark;
  readonly replaced: readonly (string | undefined)[];
  readonly at: number;
}

/** In ms. A snapshot restore takes versions back for good, so a write is not remembered for ever. */
const REMEMBERED_FOR = 60_000;
/** How long a read is doubted that may as well show another client's change, in ms: at first, and once lag was seen. */
const DOUBTED_FOR = { usually: 3000, lagging: 10_000 };
const MOST_REPLACED = 64;

/** What kvfs wrote lately. OpenBao's standbys serve reads with a lag, and no reply says how old it is. */
export class OwnWrites {
  /** The oldest is first. */
  readonly #writes = new Map<string, OwnWrite>();
  #doubtedFor = DOUBTED_FOR.usually;

  note(path: string, before: Mark, mark: Mark): void {
    const earlier = this.#writeTo(path);
    // Replies to parallel writes come in any order.
    if (earlier && mark.number < earlier.mark.number && !isLater(mark, earlier.mark)) return;
    const replaced = [before.id, ...(earlier ? [earlier.mark.id, ...earlier.replaced] : [])].slice(0, MOST_REPLACED);
    this.#writes.delete(path);
    this.#writes.set(path, { mark, replaced, at: performance.now() });
    for (const old of this.#writes.keys()) {
      if (this.#writeTo(old)) break;
      this.#writes.delete(old);
    }
  }

  /** Whether a read must be repeated, because it may come from before kvfs's own write. */
  isBehind(path: string, seen: Mark): boolean {
    const write = this.#writeTo(path);
    if (!write) return false;
    const verdict = compare(seen, write);
    return verdict === 'older' || (verdict === 'doubtful' && this.#isYoung(write));
  }

  /** Whether a read that had to be believed in the end might still be old. */
  isDoubtful(path: string, seen: Mark): boolean {
    const write = this.#writeTo(path);
    return write !== undefined && compare(seen, write) !== 'current';
  }

  /** A read was behind, and a later one shows `seen`. If that is kvfs's write, the server is known to lag. */
  caughtUp(path: string, seen: Mark): void {
    if (!this.isDoubtful(path, seen)) this.#doubtedFor = DOUBTED_FOR.lagging;
  }

  /** The secrets below `dir` that a listing may not yet show as written or as deleted. */
  below(dir: string): { path: string; isLive: boolean }[] {
    const young: { path: string; isLive: boolean }[] = [];
    for (const [path, write] of this.#writes) {
      if (this.#isYoung(write) && path.startsWith(dir)) young.push({ path, isLive: write.mark.id !== undefined });
    }
    return young;
  }

  #writeTo(path: string): OwnWrite | undefined {
    const write = this.#writes.get(path);
    return write && performance.now() - write.at < REMEMBERED_FOR ? write : undefined;
  }

  #isYoung({ at }: OwnWrite): boolean {
    return performance.now() - at < this.#doubtedFor;
  }
}

/** Only version numbers prove age. The state that kvfs replaced may also be one that another client has put back. */
function compare(seen: Mark, { mark, replaced }: OwnWrite): 'current' | 'older' | 'doubtful' {
  if (mark.number === 0) return seen.id !== mark.id && replaced.includes(seen.id) ? 'doubtful' : 'current';
  if (seen.number === 0) return mark.id === undefined ? 'current' : 'doubtful';
  // Numbers start again at 1 once a secret's metadata has been deleted.
  if (isLater(seen, mark)) return 'current';
  if (seen.number < mark.number) return 'older';
  const isUndeleted = seen.number === mark.number && mark.id === undefined && seen.id !== undefined;
  return isUndeleted || isLater(mark, seen) ? 'doubtful' : 'current';
}

function isLater(mark: Mark, other: Mark): boolean {
  return (mark.createdAt ?? NaN) > (other.createdAt ?? NaN);
}
