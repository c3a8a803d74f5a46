import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stopAtEnd, tempDir } from '../fixtures.js';
import { freePorts, start, until } from '../processes.js';
import { startFront } from './front.js';
import { PROGRAM } from './server.js';

/** A real caching Agent that logs in with an AppRole. `use` is its `use_auto_auth_token`. It retries no 500. */
export async function startAgent(target, { options: { authPath }, env }, use = true) {
  const cwd = tempDir();
  const address = `127.0.0.1:${(await freePorts(1))[0]}`;
  const files = { role_id_file_path: 'role', secret_id_file_path: 'secret' };
  const config = {
    vault: { address: target, retry: { num_retries: -1 } },
    auto_auth: [
      {
        method: [
          {
            type: 'approle',
            mount_path: `auth/${authPath}`,
            config: { ...files, remove_secret_id_file_after_reading: false },
          },
        ],
        sinks: [{ sink: { type: 'file', config: { path: join(cwd, 'sink') } } }],
      },
    ],
    cache: { use_auto_auth_token: use },
    listener: [{ tcp: { address, tls_disable: true } }],
  };
  writeFileSync(join(cwd, 'role'), env.VAULT_ROLE_ID);
  writeFileSync(join(cwd, 'secret'), env.VAULT_SECRET_ID);
  writeFileSync(join(cwd, 'agent.json'), JSON.stringify(config));
  const agent = stopAtEnd(start(PROGRAM, ['agent', '-config=agent.json'], { cwd, env: { HOME: cwd } }));
  await until(
    () => (existsSync(join(cwd, 'sink')) && agent.stderr.includes('renewed auth token')) || !agent.isRunning(),
  );
  if (!agent.isRunning()) throw new Error(`the Agent ended: ${agent.stderr}`);
  return { address: `http://${address}`, sink: join(cwd, 'sink') };
}

/**
 * An Agent whose `token` the test sets, and that renews nothing. It follows Vault 1.8's command/agent/cache/handler.go
 * for the token, and lease_cache.go for what is cached under which key. `keyOf` can give it a coarser key.
 */
export async function imitateAgent(target, { token, force = false, keyOf = (request) => request.headers } = {}) {
  const cache = new Map();
  const agent = await startFront(target, async (request, forward) => {
    const used = (force ? undefined : request.headers['x-vault-token']) ?? agent.token;
    const key = JSON.stringify([request.method, request.url, keyOf(request), `${request.body}`, used]);
    if (cache.has(key)) return { ...cache.get(key), headers: { 'x-cache': 'HIT' } };
    const reply = await forward({ headers: { ...request.headers, 'x-vault-token': used } });
    if (reply.status >= 300) return reply;
    if (reply.json?.auth?.renewable || (reply.json?.renewable && reply.json.lease_id)) cache.set(key, reply);
    if (request.path === 'auth/token/lookup-self' && used === agent.token)
      Object.assign(reply.json.data, { id: undefined, accessor: undefined });
    return { ...reply, headers: { 'x-cache': 'MISS' } };
  });
  return Object.assign(agent, { token });
}
