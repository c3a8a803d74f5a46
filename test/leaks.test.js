import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { proxyTo, tempDir, tempFile, useConsul } from './support/fixtures.js';
import { send } from './support/http.js';
import { kvfs } from './support/kvfs.js';
import { freePorts, until } from './support/processes.js';
import { FAULTS } from './support/proxy.js';
import { mountInTime } from './support/slow-store.js';
import { useVault } from './support/vault/fixtures.js';

const vault = useVault();
const VALUE = 'MARKERvalue';
const TOKEN = '11111111-2222-3333-4444-5555deadbeef';
/** Also in base64, wherever in a value the marker starts. */
const LEAK = new RegExp([VALUE, 'deadbeef', ...['', 'x', 'xx'].map((pad) => btoa(pad + VALUE).slice(4, -4))].join('|'));

/** Takes all commands through successes and failures, and gives everything that they printed or served. */
async function exercise(store, address, variable) {
  const proxy = await proxyTo(address);
  const [port] = await freePorts(1);
  const flags = ['--debug', '--timeout', '500ms'];
  const env = { DEBUG: '*', [variable]: TOKEN };
  const more = [...flags, '--metrics-address', `127.0.0.1:${port}`, '--max-value-size', '100'];
  const mount = await mountInTime(store, more, { address: proxy.address, env });
  const said = [readFileSync(`/proc/${mount.child.pid}/cmdline`, 'utf8')];
  const command = async (args, other) =>
    said.push(await kvfs([...args, ...store.args(proxy.address), ...flags], { env: { ...env, ...other } }));

  // A busy machine can miss so short a --timeout, so what the checks below rely on is repeated until it has happened.
  await expect.poll(() => mount.read('db')).toContain(VALUE);
  const writes = `echo '{"a":"${VALUE}2"}' > db; echo '{"a":${VALUE}}' > bad; echo '{"${VALUE}":1,"${VALUE}":2}' > bad
    sed -i s/a/b/ db; mv db moved; cp moved db; getfattr -d db`;
  said.push(await mount.trySh(writes));
  await until(async () => {
    said.push(await mount.trySh(`yes ${VALUE} > large`));
    return said.at(-1).stderr.includes('File too large');
  });
  for (const fault of FAULTS) {
    proxy.fault = ({ method }) => (method === 'GET' ? undefined : fault);
    said.push(await mount.trySh(`echo '{"a":"${VALUE}${fault}"}' > db`));
  }
  proxy.fault = () => undefined;

  await command(['edit', 'db'], { EDITOR: `echo '{"a":"${VALUE}3"}' >`, XDG_RUNTIME_DIR: tempDir('/dev/shm') });
  await command(['edit', 'db'], { EDITOR: `echo '{"a":${VALUE}' >`, XDG_RUNTIME_DIR: tempDir('/dev/shm') });
  await command(['sync', '--once', tempDir()]);
  await command(['doctor']);
  await command(['doctor'], { [variable]: TOKEN.replace('1111', '9999') });
  await command(['doctor'], { [variable]: `${TOKEN}\u20ac` });
  await command(['doctor', '--token-file', tempFile(`${TOKEN}\n${TOKEN}`)]);
  await command(['doctor', '--token', TOKEN]);
  said.push(
    await kvfs(['status', '--json', mount.dir]),
    `${(await send(`http://127.0.0.1:${port}`, '/metrics')).body}`,
  );
  said.push(await mount.stop());

  const all = JSON.stringify(said);
  // The markers did travel, and the logs did run.
  expect(proxy.requests.map(({ headers }) => JSON.stringify(headers)).join()).toMatch(LEAK);
  expect(proxy.requests.map(({ body }) => body).join()).toMatch(LEAK);
  for (const word of ['debug request', 'errno=EFBIG', 'errno=EIO', 'lastErrors', 'kvfs_saves_total'])
    expect(all).toContain(word);
  return all;
}

test('no value or token of Consul shows in any output', async () => {
  const consul = await useConsul({ db: `{"a":"${VALUE}"}` }, { acls: true });
  await consul.api('PUT', 'acl/token', { SecretID: TOKEN, Policies: [{ Name: 'global-management' }] });
  expect(await exercise(consul, consul.address, 'CONSUL_HTTP_TOKEN')).not.toMatch(LEAK);
});

test('no value or token of Vault shows in any output', async () => {
  const kv = await vault.engine({ db: { a: VALUE } });
  await vault.createToken({ [`${kv.name}/*`]: 'create read update delete list' }, { id: TOKEN });
  expect(await exercise(kv, vault.address, 'VAULT_TOKEN')).not.toMatch(LEAK);
});
