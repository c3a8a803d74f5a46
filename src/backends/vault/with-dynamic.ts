import type { Log } from '../../base/log.js';
import { DeniedError, orDenial, ReadOnlyError } from '../../store/errors.js';
import { namesIn } from '../../store/keys.js';
import type { Secrets } from '../records/secrets.js';
import { SourceError, type DynamicSecret } from './dynamic-secret.js';

/** Adds dynamic secrets to a tree, at the paths that the user gave them. A token for them alone is enough. */
export function withDynamic(inner: Secrets, dynamic: ReadonlyMap<string, DynamicSecret>, log: Log): Secrets {
  if (dynamic.size === 0) return inner;
  const refuse = (): Promise<never> => Promise.reject(new ReadOnlyError('a dynamic secret cannot be changed'));
  const isBelowOne = (path: string): boolean => [...dynamic.keys()].some((name) => path.startsWith(`${name}/`));
  const listed = new Set<string>();
  let hasStarted = false;

  return {
    holds: inner.holds,
    originalOf: inner.originalOf?.bind(inner),
    read: async (path, call) =>
      isBelowOne(path) ? undefined : (dynamic.get(path)?.read(call) ?? inner.read(path, call)),
    async list(dir, call) {
      const own = namesIn(dir, dynamic.keys());
      if (isBelowOne(dir)) return { names: [], read: new Map() };
      if (own.length === 0) return inner.list(dir, call);
      const listing = await orDenial(inner.list(dir, call));
      if (listing instanceof DeniedError) {
        if (listed.delete(dir)) log.warn('only dynamic secrets are left to show', { dir, cause: listing.message });
        return { names: own, read: new Map() };
      }
      listed.add(dir);
      for (const name of own) listing.read.delete(name);
      return {
        names: [...new Set([...listing.names.filter((name) => !isBelowOne(dir + name)), ...own])],
        read: listing.read,
      };
    },
    hasChildren: async (dir, call) =>
      !isBelowOne(dir) && (namesIn(dir, dynamic.keys()).length > 0 || inner.hasChildren(dir, call)),
    modify: (path, change, call) => (dynamic.has(path) ? refuse() : inner.modify(path, change, call)),
    checkWrite: (path, call) => (dynamic.has(path) ? refuse() : inner.checkWrite(path, call)),
    async check(dir, call) {
      await orDenial(inner.check(dir, call));
      if (hasStarted) return;
      // A wrong path or policy stops the start. A database that is down, and any later failure, is one name's alone.
      const tolerate = (error: unknown): void => {
        if (!(error instanceof SourceError)) throw error;
      };
      await Promise.all([...dynamic.values()].map((secret) => secret.read(call).catch(tolerate)));
      hasStarted = true;
    },
  };
}
