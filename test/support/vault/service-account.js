import { generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { serve } from '../http.js';

const ACCOUNT = 'system:serviceaccount:default:app';

/** Plays Kubernetes for the service account `app`: it issues tokens, and reviews them. Only the latest is valid. */
export async function startServiceAccount() {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  let latest;
  const server = createServer(async (request, response) => {
    const authenticated = (await json(request)).spec.token === latest;
    const status = { authenticated, user: { username: ACCOUNT, uid: 'u-1' } };
    response.writeHead(201, { 'content-type': 'application/json' }).end(JSON.stringify({ status }));
  });
  return {
    ...(await serve(server)),
    publicKey: publicKey.export({ type: 'spki', format: 'pem' }),
    issue() {
      const now = Math.floor(Date.now() / 1000);
      const claims = {
        ...{ iss: 'kubernetes/serviceaccount', sub: ACCOUNT, jti: randomUUID(), iat: now, exp: now + 3600 },
        'kubernetes.io': { namespace: 'default', serviceaccount: { name: 'app', uid: 'u-1' } },
      };
      const parts = [{ alg: 'RS256', typ: 'JWT' }, claims];
      const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
      return (latest = `${signed}.${sign('sha256', Buffer.from(signed), privateKey).toString('base64url')}`);
    },
  };
}
