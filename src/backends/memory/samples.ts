import type { Log } from '../../base/log.js';
import type { KvStore } from '../../store/store.js';
import { createMemoryStore } from './store.js';

/** What `--backend memory` opens: a few keys to try kvfs on. */
export function createSampleStore({ log }: { log: Log }): KvStore {
  log.warn('the memory backend keeps nothing: all changes are gone when kvfs ends');
  return createMemoryStore({
    'app/config.json': '{\n  "debug": false,\n  "workers": 4\n}\n',
    'app/db/host': 'db.example.test\n',
    'app/db/port': '5432\n',
    greeting: 'hello from kvfs\n',
  });
}
