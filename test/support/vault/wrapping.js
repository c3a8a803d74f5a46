import { randomBytes, randomUUID } from 'node:crypto';
import { failure, seconds, success, timestamp } from './wire.js';

/** Response wrapping: a reply waits behind a token that opens once. */
export function createWrapping(now) {
  const wrapped = new Map();
  const unknown = failure(400, 'wrapping token is not valid or does not exist');
  return {
    wrap(reply, creation_path, ttl) {
      const token = `s.${randomBytes(12).toString('hex')}`;
      const about = { creation_path, creation_time: timestamp(now()) };
      wrapped.set(token, { reply, about: { ...about, creation_ttl: seconds(ttl) } });
      return success(null, {
        request_id: '',
        wrap_info: { token, accessor: randomUUID(), ttl: seconds(ttl), ...about },
      });
    },
    lookUp: (token) => (wrapped.has(token) ? success(wrapped.get(token).about) : unknown),
    unwrap(token) {
      const reply = wrapped.get(token)?.reply ?? unknown;
      wrapped.delete(token);
      return reply;
    },
  };
}
