import type { Log } from '../../base/log.js';
import { MiB } from '../../base/units.js';
import type { Backend } from '../backend.js';
import type { Description } from '../http/describe.js';

export const memory = {
  title: 'Memory',
  // It has none, but stands in for a store in a command line that is being tried out.
  takes: ['namespace'],
  credentials: { variables: [] },
  maxValueSize: MiB,
  open: async (options: { log: Log }) => (await import('./samples.js')).createSampleStore(options),
  describe: () => Promise.resolve<Description>({ label: 'the memory store, which keeps nothing', settings: [] }),
} satisfies Backend;
