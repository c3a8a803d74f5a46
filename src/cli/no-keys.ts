import type { Rendering } from '../render/rendering.js';
import { DeniedError } from '../store/errors.js';
import type { KvStore } from '../store/store.js';

/** What a mount without `--prefix` has beside its rendered files: no keys, and the health of the templates' stores. */
export function noKeys(rendering: Rendering | undefined): KvStore {
  const refuse = (): Promise<never> => Promise.reject(new DeniedError('only rendered files show without --prefix'));
  return {
    get: () => Promise.resolve(undefined),
    list: () => Promise.resolve({ names: [] }),
    put: refuse,
    delete: refuse,
    check: () => (rendering?.failure instanceof Error ? Promise.reject(rendering.failure) : Promise.resolve()),
  };
}
