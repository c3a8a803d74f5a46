import type { Call } from '../../store/store.js';
import type { ConsulClient, Sending } from './client.js';

/** One level of keys, as a URL lists them. */
export interface Level {
  /** Whole keys. Those of folders end in a slash. */
  readonly keys: readonly string[];
  readonly index: number;
  /** The index alone does not do: a recursive delete from above, and a change of policy, leave it where it was. */
  readonly version: string;
  readonly filtered: boolean;
}

export interface Blocking {
  index: number;
  wait: string;
}

export async function listLevel(
  client: ConsulClient,
  dir: string,
  sending: Sending,
  call: Call,
  blocking?: Blocking,
): Promise<Level> {
  const {
    body = [],
    index,
    filtered,
  } = await client.request<string[]>(
    (api, common) => api.kv.keys({ ...common, key: dir, separator: '/', ...blocking }),
    sending,
    call,
  );
  if (index === undefined || !Array.isArray(body)) throw client.unintelligible(sending);
  // An index of 0 would not block.
  return { keys: body, index: Math.max(1, Number(index) || 0), version: versionOf(index, body.length), filtered };
}

export function indexIn(version: string | undefined): number {
  return parseInt(version ?? '') || 0;
}

export function versionOf(index: string | number, names: number): string {
  return `${index}:${names}`;
}
