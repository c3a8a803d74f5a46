/** With more objects than this to read, a listing is cheaper. */
export const FEW = 32;

/** Tells trackers which objects the watches have seen change, so that they read only those. */
export class Journal {
  /** For each tracker, the paths that it has yet to take. Nothing means that any may have changed. */
  readonly #pending: { paths: Set<string> | undefined }[] = [];

  note(path: string | undefined): void {
    for (const one of this.#pending) {
      if (path === undefined || one.paths?.size === FEW) one.paths = undefined;
      else one.paths?.add(path);
    }
  }

  /** Gives a function that takes what was noted since it was last called. */
  open(): () => Set<string> | undefined {
    const one: { paths: Set<string> | undefined } = { paths: undefined };
    this.#pending.push(one);
    return () => {
      const { paths } = one;
      one.paths = new Set();
      return paths;
    };
  }
}
