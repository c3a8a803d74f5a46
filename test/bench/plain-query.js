import { Agent } from 'node:http';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { send } from '../support/http.js';

/** Follows a tree as consul-template's `tree` does: a recursive query that blocks for 60 s, with gzip, and no pause. */
export async function followPlainly(address, prefix, onChange = () => {}) {
  const stopping = new AbortController();
  const options = {
    agent: new Agent({ keepAlive: true }),
    signal: stopping.signal,
    headers: { 'accept-encoding': 'gzip' },
  };
  let [values, index] = [new Map(), 0];
  async function query() {
    const { headers, body } = await send(address, `/v1/kv/${prefix}?recurse&index=${index}&wait=60s`, options);
    const pairs = JSON.parse(headers['content-encoding'] === 'gzip' ? await promisify(gunzip)(body) : body);
    values = new Map(pairs.map(({ Key, Value }) => [Key.slice(prefix.length), Buffer.from(Value ?? '', 'base64')]));
    index = headers['x-consul-index'];
    onChange();
  }
  await query();
  const following = (async () => {
    for (;;) await query();
  })().catch((error) => stopping.signal.aborted || Promise.reject(error));
  return {
    read: (key) => values.get(key).toString(),
    stop: () => (stopping.abort(), following),
  };
}
