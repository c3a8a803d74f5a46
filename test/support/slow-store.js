import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { proxyTo, useConsul } from './fixtures.js';
import { until } from './processes.js';
import { runs } from './property.js';
import { consulWrites } from './proxy.js';

/** A mount of real Consul through a proxy, which sees every state that another client could see. */
export async function mountWatched(keys, args = [], { flags, delay, ...options } = {}) {
  const consul = await useConsul(flags ? {} : keys, options);
  if (flags) for (const [key, value] of Object.entries(keys)) await consul.put(key, value, `flags=${flags}`);
  const proxy = await proxyTo(consul.address, { delay });
  const mount = await consul.mount(args, { address: proxy.address });
  /** Each change that was sent, as `VERB KEY`. */
  const changes = () =>
    proxy.requests.flatMap(consulWrites).map(({ Verb, Key }) => `${Verb} ${Key.slice(consul.prefix.length)}`);
  return { consul, proxy, mount, changes };
}

/** A short --timeout holds for the start too, which a busy machine can miss without any fault. */
export function mountInTime(store, args, options) {
  const orAgain = (error) => {
    if (!/no answer in time|within --timeout/.test(error.message)) throw error;
  };
  return until(() => store.mount(args, options).catch(orAgain));
}

/** Has each request, and each reply, wait for a seeded time. Together they take up to `most` ms, and mostly far less. */
export function answerLate(proxy, most) {
  const shares = fc.sample(fc.nat(1000), { numRuns: 1009, seed: runs(1).seed, unbiased: true });
  let turn = 0;
  const pause = async () => void (await sleep((most / 2) * (shares[turn++ % shares.length] / 1000) ** 4));
  proxy.fault = pause;
  proxy.beforeReply = pause;
}

/** Holds the requests that `matches` picks. Gives them, and a function that lets them and all later ones pass. */
export function freeze(proxy, matches = () => true) {
  const held = [];
  let thaw;
  const thawed = new Promise((resolve) => (thaw = () => resolve()));
  proxy.fault = (request) => (matches(request) ? (held.push(request), thawed) : undefined);
  return { held, thaw };
}

export const isWrite = (request) => consulWrites(request).length > 0;
