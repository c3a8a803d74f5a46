import type { KvStore } from '../../store/store.js';
import type { Secrets } from '../records/secrets.js';
import { recordStore } from '../records/store.js';
import { KubeClient } from './client.js';
import { Journal } from './following/journal.js';
import { trackObjects } from './following/tracker.js';
import { watchObjects } from './following/watch.js';
import { credentialSource } from './login/credentials.js';
import { Namespaces } from './namespaces.js';
import type { Place } from './paths.js';
import { Reader } from './reader.js';
import { resolveSettings, type KubernetesOptions } from './settings.js';
import { Writer } from './writer.js';

export async function createKubernetesStore(options: KubernetesOptions = {}): Promise<KvStore> {
  const { format = 'fields', lazySize } = options;
  const settings = await resolveSettings(options);
  const closing = new AbortController();
  const credentials = credentialSource(settings, options, closing.signal);
  // A plugin may wait for a person to log in, which no deadline of a request allows for.
  const client = new KubeClient(settings, credentials, await credentials(), options);
  const namespaces = new Namespaces(client, settings);
  const reader = new Reader(client, namespaces, { format, lazySize });
  const writer = new Writer(client, namespaces, reader);
  const journal = new Journal();

  const followed = (dir: string): Place | undefined => {
    const place = reader.placeOfDir(dir);
    return typeof place === 'string' ? undefined : { ...place, namespace: place.namespace ?? namespaces.only };
  };
  const objects: Secrets = {
    holds: 'bytes',
    keepsEmpty: true,
    read: (path, call) => reader.read(path, call),
    list: (dir, call) => reader.list(dir, call),
    hasChildren: (dir, call) => reader.hasChildren(dir, call),
    check: (dir, call) => reader.check(dir, call),
    modify: (path, change, call) => writer.modify(path, change, call),
    checkWrite: (path, call) => writer.checkWrite(path, call),
    checkName: (path, field) => void writer.checkName(path, field),
    validate: (path, fields) => writer.validate(path, fields),
    watch(dir, listener, selection) {
      const place = followed(dir);
      return place ? watchObjects(client, journal, place, selection ? 'names' : 'metadata', listener) : () => {};
    },
    track(dir, what) {
      const place = followed(dir);
      return place
        ? trackObjects({ client, namespaces, reader, journal }, place, what)
        : () => Promise.resolve(undefined);
    },
  };
  return {
    ...(await recordStore(objects, { format, lazySize })),
    close() {
      closing.abort();
      return Promise.resolve(client.close());
    },
  };
}
