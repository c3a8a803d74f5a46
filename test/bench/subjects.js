import { randomBytes, randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { consulClient, startConsul } from '../support/consul.js';
import { fromDebian } from '../support/downloads.js';
import { isMounted, makeTempDir, mountAt, removeTempDir } from '../support/kvfs.js';
import { output, run, start, until } from '../support/processes.js';

const running = [];

/** Stops `thing` when the part ends. */
export function own(thing) {
  running.push(thing);
  return thing;
}

export async function stopAll() {
  while (running.length > 0) await running.pop().stop('SIGKILL');
}

export function directory(parent) {
  const dir = makeTempDir(parent);
  return own({ dir, stop: () => removeTempDir(dir) }).dir;
}

export const VALUE = `${'x'.repeat(199)}\n`;
const SETTINGS = ['host', 'port', 'timeout', 'max_connections', 'enabled', 'log_level', 'replicas', 'region'];
/** 200 bytes of settings with random numbers and a random password, which compress as real ones might. */
export function configText() {
  let text = `password=${randomBytes(16).toString('hex')}\n`;
  while (text.length < 200) text += `${SETTINGS[randomInt(SETTINGS.length)]}=${randomInt(10_000)}\n`;
  return text.slice(0, 200);
}
export const keyName = (n) => `key-${String(n).padStart(6, '0')}`;

/** Each gives the path of key number `n`. */
export const SHAPES = {
  flat: keyName,
  /** 100 keys in each directory. */
  folders: (n) => `dir-${Math.floor(n / 100)}/${keyName(n)}`,
  fifty: (n) => `dir-${n % 50}/${keyName(n)}`,
  /** 10 keys or directories in each directory. */
  deep: (n, count) => [...String(n).padStart(Math.log10(count), '0')].join('/'),
};

export const keysOf = (count, shape, value = () => VALUE) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [SHAPES[shape](n, count), value()]));

/** A Consul of its own. `tree` fills a prefix, and gives a client for it. */
export async function useConsul(config) {
  const { address, agent } = own(await startConsul(config));
  let trees = 0;
  return {
    address,
    agent,
    async tree(count, shape, value) {
      const client = consulClient(address, `tree-${trees++}/`);
      const values = keysOf(count, shape, value);
      await client.putAll(values);
      return { ...client, keys: Object.keys(values) };
    },
  };
}

export const mountKvfs = async (args, options) => own(await mountAt(directory(), args, options));

/** Each with their default options. */
export const MOUNTERS = {
  kvfs: ({ address, prefix }) => mountKvfs(['--address', address, '--prefix', prefix]),
  fuseNative: ({ address, prefix }) => mountKvfs(['--driver', 'fuse-native', '--address', address, '--prefix', prefix]),
  consulfs: async ({ address, prefix }) =>
    serve(await fromDebian('consulfs'), ['-root', prefix, new URL(address).host]),
};

async function serve(program, args) {
  const dir = directory();
  const server = own(start(program, [...args, dir]));
  await until(() => isMounted(dir));
  return Object.assign(server, { dir });
}

export async function unmount(mounted) {
  await run('fusermount', ['-uz', mounted.dir]);
  await mounted.stop('SIGKILL');
}

const script = (name) => fileURLToPath(new URL(name, import.meta.url));

/** Does one of the things in work.js, in a process of its own, and gives its time. */
export const perform = async (work, { dir }) => Number(await output(process.execPath, [script('work.js'), work, dir]));

/** Reads every file, and checks that `count` of them held the value. */
export async function grep({ dir }, count) {
  const found = Number(await output('sh', ['-c', 'grep -r xxx "$0" | wc -l', dir]));
  if (found !== count) throw new Error(`grep found ${found} values of ${count}`);
}

/** Resident memory, now and at its highest, in bytes. */
export function memoryOf({ child }) {
  const status = readFileSync(`/proc/${child.pid}/status`, 'utf8');
  const field = (name) => 1024 * new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1];
  return { now: field('VmRSS'), peak: field('VmHWM') };
}
