import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../../base/units.js';
import { UnavailableError } from '../../../store/errors.js';
import type { KubeClient } from '../client.js';
import { errorFor, notKubernetes } from '../errors.js';
import { collectionRequest, type Form } from '../listing.js';
import type { Metadata } from '../objects.js';
import { parseJson, type Status } from '../status.js';
import type { Start } from './starts.js';

/** The server sends no heartbeat, so it is asked to end each request after this many seconds. */
const TIMEOUT_SECONDS = 6;
/** A request that has been silent for this long, in ms, is dead. This bounds how stale a value can be. */
export const SILENCE = 8000;
/** Between the starts of two requests, in ms, where something on the way ends them early. */
const SHORTEST = 1000;

interface Event {
  type?: string;
  object?: Status & { metadata?: Partial<Metadata> };
}

/** The server no longer has the history that the watch would go on from. */
export class HistoryGone extends Error {}

/** Tells `heard` of each sign of life, and with a change of what changed. It ends only by throwing. */
export async function followStream(
  client: KubeClient,
  { scope, resourceVersion }: Start,
  form: Form,
  signal: AbortSignal,
  heard: (changed?: Partial<Metadata>) => void,
): Promise<never> {
  const onLine = (line: Buffer): void => {
    const { type = '', object } = (parseJson(line) ?? {}) as Event;
    if (type === 'ERROR' && object?.code === 410) throw new HistoryGone();
    if (type === 'ERROR') throw new UnavailableError(`${client.label} has ended a watch (${Number(object?.code)})`);
    if (!object?.metadata || !/^(ADDED|MODIFIED|DELETED|BOOKMARK)$/.test(type)) throw notKubernetes(client.label);
    resourceVersion = object.metadata.resourceVersion || resourceVersion;
    heard(type === 'BOOKMARK' ? undefined : object.metadata);
  };
  const stream = { onLine, signal, silence: SILENCE, longest: 16 * MiB };
  for (;;) {
    const startedAt = performance.now();
    const query = { watch: true, resourceVersion, allowWatchBookmarks: true, timeoutSeconds: TIMEOUT_SECONDS };
    const request = { ...collectionRequest(scope, form, query), stream };
    const reply = await client.request(request, { deadline: startedAt + SILENCE });
    if (reply.status === 410) throw new HistoryGone();
    if (reply.status !== 200) throw errorFor(reply, client.label, scope);
    heard();
    const rest = startedAt + SHORTEST - performance.now();
    if (rest > 0) await sleep(rest, undefined, { signal });
  }
}
