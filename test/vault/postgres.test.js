// A real Vault, a real Agent and a real PostgreSQL. It takes about a minute, and needs `vault` or `bao` on PATH.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { startKvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { startAgent } from '../support/vault/agent.js';
import { useVault } from '../support/vault/fixtures.js';
import { startFront } from '../support/vault/front.js';
import { hasPostgres, startPostgres } from '../support/vault/postgres.js';
import { PROGRAM } from '../support/vault/server.js';

const CREATE = `create role "{{name}}" login password '{{password}}' valid until '{{expiration}}'`;
const ROUTES = ['directly', 'through an Agent', 'with a login through an Agent', "with an Agent's sink"];

describe.skipIf(!PROGRAM || !hasPostgres)('PostgreSQL', () => {
  const vault = useVault();
  let postgres;
  beforeAll(async () => void (postgres = await startPostgres()));
  afterAll(() => postgres?.stop());

  async function enableDatabase(path, role) {
    const engine = randomUUID();
    await vault.api('POST', `sys/mounts/${engine}`, { type: 'database' });
    const config = { plugin_name: 'postgresql-database-plugin', allowed_roles: '*', ...postgres.connection };
    await vault.api('POST', `${engine}/config/main`, config);
    await vault.api('POST', `${engine}/${path}`, { db_name: 'main', ...role });
    return engine;
  }

  /** Runs `sync` with its default interval. All that reaches Vault passes a proxy that counts. */
  async function startSync(route, path) {
    const token_policies = await vault.createPolicy({ [path]: 'read', 'sys/leases/revoke': 'update' });
    const [own, agents] = await Promise.all(
      [0, 1].map(() => vault.enableApprole({ token_policies, token_ttl: 15, token_max_ttl: 20 })),
    );
    const front = await startFront(vault.address, (_request, forward) => forward());
    const agent = route !== 'directly' && (await startAgent(front.address, agents));
    const [address, args, role] = {
      directly: [front.address, own.args, own],
      'through an Agent': [agent.address, [], agents],
      'with a login through an Agent': [agent.address, own.args, own],
      "with an Agent's sink": [front.address, ['--token-file', agent.sink], agents],
    }[route];
    const dir = tempDir();
    const sync = stopAtEnd(
      startKvfs(['sync', dir, '--backend', 'vault', '--address', address, '--dynamic', `db=${path}`, ...args], {
        env: own.env,
      }),
    );
    await until(() => sync.stderr.includes('synced') || !sync.isRunning());
    const count = (wanted) => front.requests.filter((request) => request.path === wanted).length;
    return {
      sync,
      credentials: () => JSON.parse(readFileSync(join(dir, 'db'))),
      issues: () => count(path),
      newLogins: () => count(`auth/${role.options.authPath}/login`) - 1,
    };
  }

  async function logInEverySecond(route, annotate) {
    const engine = await enableDatabase('roles/app', { creation_statements: CREATE, default_ttl: 8, max_ttl: 12 });
    const { sync, credentials, issues, newLogins } = await startSync(route, `${engine}/creds/app`);
    const [users, verdicts] = [new Set(), []];
    // It goes on a little, until the token before the latest has ended.
    for (let rounds = 5; rounds > 0; rounds -= users.size > 5 && newLogins() >= 2 ? 1 : 0) {
      const given = credentials();
      users.add(given.username);
      verdicts.push((await Promise.all([postgres.accepts(given), sleep(1000)]))[0]);
      expect(verdicts, `${route}\n${sync.stderr}`).not.toContain(false);
    }
    await annotate(
      `${route}: ${verdicts.length} logins, ${users.size - 1} replacements, ${issues()} issues, ${newLogins()} new tokens`,
    );
    expect(issues()).toBeLessThan(users.size + 4);
    const last = credentials();
    expect((await sync.stop()).stderr).not.toContain('(node:');
    await expect.poll(() => postgres.accepts(last)).toBe(false);
  }

  async function followRotations(route, annotate) {
    const username = randomUUID();
    await postgres.createUser(username);
    const engine = await enableDatabase('static-roles/app', { username, rotation_period: 5 });
    const { credentials } = await startSync(route, `${engine}/static-creds/app`);
    const gaps = [];
    // Three rotations by the clock, and one by an operator.
    for (let known = credentials(); gaps.length < 4; known = credentials()) {
      if (gaps.length === 3) await vault.api('POST', `${engine}/rotate-role/app`);
      await until(() => credentials().password !== known.password && postgres.accepts(credentials()));
      gaps.push(Date.now() - Date.parse(credentials().last_vault_rotation));
    }
    await annotate(`${route}: ms from each rotation to a login with its password: ${gaps.join(', ')}`);
    expect(Math.max(...gaps)).toBeLessThanOrEqual(3000);
  }

  // The routes run side by side, since each mostly waits.
  test('a client that logs in every second is never refused', async ({ annotate }) => {
    await Promise.all(ROUTES.map((route) => logInEverySecond(route, annotate)));
  });

  test('a static role is refused for at most 3 s after a rotation', async ({ annotate }) => {
    await Promise.all(ROUTES.slice(0, 2).map((route) => followRotations(route, annotate)));
  });
});
