import { onTestFinished } from 'vitest';
import { createLog } from '../../src/base/log.ts';
import { callWithin, createConsulStore } from '../../src/index.ts';
import { withPrefix } from '../../src/store/prefix.ts';

export const call = () => callWithin(20_000);

/** A log that keeps its lines. */
export function memoryLog() {
  const lines = [];
  return { ...createLog({ format: 'text', debug: false, write: (line) => lines.push(line) }), lines };
}

/** kvfs's store for a Consul, with shorthands for text. It is closed when the test ends. */
export function openStore({ address, prefix }, options = {}) {
  const log = memoryLog();
  const backend = createConsulStore({ address: [address], env: {}, log, ...options });
  onTestFinished(() => backend.close());
  const store = withPrefix(backend, prefix);
  return {
    ...store,
    logged: () => log.lines.join(''),
    read: async (key) => (await store.get(key, call()))?.value.toString(),
    names: async (dir) => (await store.list(dir, call())).names.toSorted(),
    create: (key, text) => store.put(key, { value: Buffer.from(text), expected: undefined }, call()),
  };
}
