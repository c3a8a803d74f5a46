import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { DeniedError } from '../../../store/errors.js';
import type { WatchEvent } from '../../../store/store.js';
import type { KubeClient } from '../client.js';
import type { Form } from '../listing.js';
import { pathOf, type Place } from '../paths.js';
import type { Journal } from './journal.js';
import { startsFor } from './starts.js';
import { followStream, HistoryGone, SILENCE } from './stream.js';

/** In ms. The pause before a new start doubles, unless the last one has worked for `steady`. */
const PAUSE = { first: 50, longest: 4000, afterDenial: 30_000, steady: 5000 };

/**
 * Follows `place` with one stream for each kind or name. When one fails, all start again from the present and report
 * a change, so nothing that was missed in between matters.
 */
export function watchObjects(
  client: KubeClient,
  journal: Journal,
  place: Place,
  form: Form,
  listener: (event: WatchEvent) => void,
): () => void {
  const stop = new AbortController();

  async function followAll(signal: AbortSignal): Promise<void> {
    const starts = await startsFor(client, place, { deadline: performance.now() + SILENCE, impatient: true });
    const heardAt = starts.map(() => performance.now());
    const report = (changed: boolean): void => {
      if (!signal.aborted) listener({ changed, validFor: Math.min(...heardAt) + SILENCE - performance.now() });
    };
    journal.note(undefined);
    report(true);
    const streams = starts.map((start, index) =>
      followStream(client, start, form, signal, (changed) => {
        const { namespace, name } = changed ?? {};
        if (changed) journal.note(namespace && name && pathOf({ namespace, kind: start.scope.kind, name }));
        heardAt[index] = performance.now();
        report(changed !== undefined);
      }),
    );
    await Promise.all(streams);
  }

  async function keepFollowing(): Promise<void> {
    for (let failures = 0; !stop.signal.aborted; failures++) {
      const startedAt = performance.now();
      const round = new AbortController();
      const end = (): void => round.abort();
      setMaxListeners(0, round.signal);
      stop.signal.addEventListener('abort', end);
      const error = await followAll(round.signal).catch((cause: unknown) => cause);
      stop.signal.removeEventListener('abort', end);
      end();
      if (stop.signal.aborted) return;
      journal.note(undefined);
      listener(error instanceof HistoryGone ? { changed: true, validFor: 0 } : { error });
      if (performance.now() - startedAt > PAUSE.steady) failures = 0;
      const pause =
        error instanceof DeniedError ? PAUSE.afterDenial : Math.min(PAUSE.longest, PAUSE.first * 2 ** failures);
      await sleep(pause * (0.5 + Math.random() / 2), undefined, { signal: stop.signal }).catch(() => {});
    }
  }

  void keepFollowing();
  return () => stop.abort();
}
