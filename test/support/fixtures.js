import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { constants } from 'node:os';
import { join } from 'node:path';
import { inject, onTestFinished } from 'vitest';
import { consulClient } from './consul.js';
import { makeTempDir, mountAt, removeTempDir } from './kvfs.js';
import { startProxy } from './proxy.js';

// What these functions make is gone when the test ends.

export function stopAtEnd(thing) {
  onTestFinished(() => thing.stop('SIGKILL'));
  return thing;
}

export function tempDir(parent) {
  const dir = makeTempDir(parent);
  onTestFinished(() => removeTempDir(dir));
  return dir;
}

export function tempFile(content, mode) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, content, { mode });
  return path;
}

export const proxyTo = async (address, options) => stopAtEnd(await startProxy(address, options));

export const mount = async (args, { dir = tempDir(), ...options } = {}) => stopAtEnd(await mountAt(dir, args, options));

/** A prefix of its own on the shared Consul, with or without ACLs. */
export async function useConsul(keys = {}, { acls = false } = {}) {
  const client = consulClient(inject('consul')[acls ? 'guarded' : 'open'], `${randomUUID()}/`);
  await client.putAll(keys);
  const args = (address = client.address) => ['--address', address, '--prefix', client.prefix];
  return {
    ...client,
    args,
    mount: (more = [], { token = acls ? 'root' : '', address, env, ...options } = {}) =>
      mount([...args(address), ...more], { ...options, env: { CONSUL_HTTP_TOKEN: token, ...env } }),
  };
}

/** The errno of a failed call, or what it gave. Node's own `code` does not know ESTALE. */
export const outcome = (promise) =>
  promise.catch(
    (error) => Object.keys(constants.errno).find((name) => constants.errno[name] === -error.errno) ?? error.code,
  );

/** Opens a file that is closed when the test ends, however it ends. */
export async function openFile(path, flags) {
  const file = await open(path, flags);
  onTestFinished(() => outcome(file.close()));
  return file;
}

/** Calls `look` again and again while `work` runs, and gives what it saw. */
export async function watching(look, work) {
  const seen = [];
  let done = false;
  const watcher = (async () => {
    do seen.push(await look());
    while (!done);
  })();
  await Promise.all([work().finally(() => (done = true)), watcher]);
  return seen;
}
