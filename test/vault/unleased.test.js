// Dynamic secrets that have no lease, or whose source fails.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { expect, inject, onTestFinished, test, vi } from 'vitest';
import { withGuard } from '../../src/store/guard.ts';
import { silentLog } from '../../src/base/log.ts';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { startKvfs } from '../support/kvfs.js';
import { listen, sh, until } from '../support/processes.js';
import { call, openStore, useVault } from '../support/vault/fixtures.js';
import { startFront } from '../support/vault/front.js';
import { hasPostgres, startPostgres } from '../support/vault/postgres.js';
import { PROGRAM } from '../support/vault/server.js';

const vault = useVault();
const env = { VAULT_TOKEN: 'root' };
const jsonIn = (dir, name) => existsSync(join(dir, name)) && JSON.parse(readFileSync(join(dir, name)));

async function enable(type, settings) {
  const engine = randomUUID();
  await vault.api('POST', `sys/mounts/${engine}`, { type });
  for (const [path, body] of Object.entries(settings)) await vault.api('POST', `${engine}/${path}`, body);
  return engine;
}

const database = (connection) => ({
  'config/main': {
    plugin_name: 'postgresql-database-plugin',
    allowed_roles: '*',
    verify_connection: false,
    ...connection,
  },
});

test.skipIf(PROGRAM && !hasPostgres)(
  'a static role is followed, with one run of the hook for each rotation',
  async () => {
    const postgres = PROGRAM && stopAtEnd(await startPostgres());
    await postgres?.createUser('app');
    const role = { db_name: 'main', username: 'app', rotation_period: 3600 };
    const engine = await enable('database', { ...database(postgres?.connection), 'static-roles/app': role });
    // `ttl: 0` is what Vault says while a rotation is due, which here lasts from the second reply on.
    const front = await startFront(vault.address, async ({ path }, forward) => {
      const reply = await forward();
      if (path.includes('static-creds') && reads() > 1) reply.json.data.ttl = 0;
      return reply;
    });
    const reads = () => front.requests.filter(({ path }) => path.includes('static-creds')).length;
    const [dir, runs] = [tempDir(), join(tempDir(), 'runs')];
    const args = [...(await vault.engine()).args(front.address), '--dynamic', `db=${engine}/static-creds/app`];
    stopAtEnd(
      startKvfs(['sync', dir, ...args, '--cache-ttl', '0', '--on-change', `cat ${dir}/db >> ${runs}`], { env }),
    );

    const passwords = [];
    for (const count of [3, 4]) {
      await until(() => reads() >= count);
      await vault.api('POST', `${engine}/rotate-role/app`);
      passwords.push((await vault.api('GET', `${engine}/static-creds/app`)).data.password);
      await until(() => existsSync(runs) && readFileSync(runs, 'utf8').includes(passwords.at(-1)));
    }
    expect(readFileSync(runs, 'utf8').match(/(?<="password": ")[^"]+/g)).toEqual(passwords);
  },
);

test('a secret without a lease is read every 5 minutes, with a warning at start', async () => {
  const engine = await enable('totp', { 'keys/app': { key: 'JBSWY3DPEHPK3PXP' } });
  const front = await startFront(vault.address, (_request, forward) => forward());
  const reads = () => front.requests.filter(({ path }) => path.endsWith('code/app')).length;
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'], shouldAdvanceTime: true });
  onTestFinished(() => vi.useRealTimers());
  const store = await openStore(front.address, { dynamic: [`otp=${engine}/code/app`] });
  await store.check('', call());
  expect(store.logged).toEqual([expect.stringMatching(/warn a dynamic secret has no lease.*code\/app seconds=300/)]);
  vi.advanceTimersByTime(290_000);
  expect([(await store.read('otp')).code, reads()]).toEqual([expect.stringMatching(/^\d{6}$/), 1]);
  vi.advanceTimersByTime(10_000);
  await until(() => reads() === 2);
  expect(store.logged).toHaveLength(1);
});

test.for(['json', 'fields'])('sync goes on past a dynamic secret whose database is down, as %s', async (format) => {
  const down = database({ connection_url: 'postgresql://admin:hunter2@127.0.0.1:1/postgres?sslmode=disable' });
  const engine = await enable('database', {
    ...down,
    'roles/app': { db_name: 'main', creation_statements: 'select 1' },
  });
  const [kv, dir] = [await vault.engine({ config: { n: 1 } }), tempDir()];
  const args = [...kv.args(), '--format', format, '--dynamic', `db=${engine}/creds/app`, '--cache-ttl', '0'];
  const sync = stopAtEnd(startKvfs(['sync', dir, ...args], { env }));
  const n = () => (format === 'json' ? jsonIn(dir, 'config').n : jsonIn(dir, 'config/n'));
  await until(() => n() === 1 || !sync.isRunning());
  await kv.put('config', { n: 2 });
  await expect.poll(n).toBe(2);
  expect(sync.stderr).toMatch(new RegExp(`warn .*${engine}/creds/app.*connection refused`));
  expect(sync.stderr).not.toMatch(/lost the store|hunter2/);
});

test('a dynamic secret that hangs is no outage, and is served once it is issued', async () => {
  const path = await vault.enableConsulTokens({ ttl: 3600 });
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const front = await startFront(vault.address, async (request, forward) => {
    if (request.path === path) await released;
    return forward();
  });
  const store = withGuard(await openStore(front.address, { dynamic: [`app=${path}`] }), silentLog);
  await expect(store.get('app', call(300))).rejects.toThrow(`issues nothing at "${path}" within --timeout`);
  expect(store.contact.failure).toBeUndefined();
  release();
  await expect.poll(async () => `${(await store.get('app', call())).value}`).toContain('"token"');
});

test('a closed store issues nothing', async () => {
  const store = await openStore(vault.address, { dynamic: [`app=${await vault.enableConsulTokens({ ttl: 3600 })}`] });
  await store.names();
  await store.close();
  await expect(store.read('app')).rejects.toThrow('issues nothing');
});

test.for(['pem', 'pem_bundle'])(
  'fullchain.pem serves TLS to a client that trusts only the root, with format=%s',
  async (format) => {
    const { ca } = inject('certificates');
    const pem_bundle = await sh(
      `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=middle -keyout - \\
       -CA ${ca} -CAkey ${ca.replace(/pem$/, 'key')} -addext basicConstraints=critical,CA:true`,
      '/',
    );
    const engine = await enable('pki', {
      'config/ca': { pem_bundle },
      'roles/web': { allow_any_name: true, key_type: 'ec', key_bits: 256 },
    });
    const dynamic = [`tls=${engine}/issue/web?common_name=web.example.test&ttl=1h&format=${format}`];
    const store = await openStore(vault.address, { format: 'fields', dynamic });
    const { entries } = await store.list('tls/', call());
    const field = (name) => `${entries.get(name).value}`;
    expect(JSON.parse(field('ca_chain'))).toEqual([field('issuing_ca')]);
    expect([field('chain.pem'), field('fullchain.pem').includes('KEY')]).toEqual([`${field('issuing_ca')}\n`, false]);

    const server = createServer({ cert: field('fullchain.pem'), key: field('private_key') }, (socket) => socket.end());
    onTestFinished(() => void server.close());
    const client = connect({
      host: '127.0.0.1',
      port: await listen(server),
      servername: 'web.example.test',
      ca: readFileSync(ca),
    });
    await once(client, 'secureConnect');
    expect(client.getPeerCertificate().issuer.CN).toBe('middle');
    client.destroy();
  },
);
