import { expect, inject, test } from 'vitest';
import { UsageError } from '../../src/base/errors.ts';
import { openStore as openConsul } from '../support/consul-store.js';
import { proxyTo, useConsul } from '../support/fixtures.js';
import { freePorts } from '../support/processes.js';
import { call, useVault } from '../support/vault/fixtures.js';

const vault = useVault();
const ENDINGS = ['/', '/v1', '/v1/', '//v1', '/ui', '/ui/', ' ', '\r', '/v1 \r\n'];

test.for([...ENDINGS, '/v1/kv', '/v1/kv/', '/ui/dc1/kv', '/ui/dc1/services', '/ui/#/dc1/services'])(
  'Consul at an address that ends in %j',
  async (ending) => {
    const consul = await useConsul({ key: 'x' });
    const { host, port } = new URL(consul.address);
    for (const start of [consul.address, ` ${host}`, `:${port}`]) {
      const store = openConsul(consul, { address: undefined, env: { CONSUL_HTTP_ADDR: start + ending } });
      expect([await store.read('key'), store.logged()]).toEqual(['x', '']);
    }
  },
);

test('Vault at an address with such an ending', async () => {
  const kv = await vault.engine({ db: { a: '1' } });
  for (const ending of [...ENDINGS, '/ui/vault/secrets', '/ui/vault/auth?with=token'])
    expect(await (await kv.open({ address: vault.address + ending })).read('db'), ending).toEqual({ a: '1' });
});

test('a socket, and the other variables, with the CR of a CRLF file', async () => {
  const consul = await useConsul({ key: 'x' }, { acls: true });
  const { ca, client } = inject('certificates');
  const variables = {
    CONSUL_HTTP_ADDR: new URL(inject('consul').secure).host,
    CONSUL_HTTP_SSL: 'true',
    CONSUL_HTTP_TOKEN: 'root',
    CONSUL_CACERT: ca,
    CONSUL_CLIENT_CERT: client.cert,
    CONSUL_CLIENT_KEY: client.key,
    CONSUL_TLS_SERVER_NAME: 'store.example.test',
    CONSUL_NAMESPACE: '',
  };
  const env = Object.fromEntries(Object.entries(variables).map(([name, value]) => [name, `${value}\r`]));
  expect(await openConsul(consul, { address: undefined, env }).read('key')).toBe('x');
  const open = await useConsul({ key: 'y' });
  expect(await openConsul({ ...open, address: `unix://${inject('consul').socket}\r` }).read('key')).toBe('y');
});

test.for([
  ['http://127.0.0.1:1/v1/kv/app', /"http:\S+\/app" has a path.*CONSUL_HTTP_ADDR to http:\/\/127.0.0.1:1, .*--prefix/],
  ['127.0.0.1:1/consul/v1/kv/app/', /CONSUL_HTTP_ADDR to http:\/\/127.0.0.1:1\/consul, /],
  ['127.0.0.1:1/ui/dc1/kv/app/edit', /has a path inside the store/],
  ['8500', /"8500" is not an address. Set CONSUL_HTTP_ADDR/],
  ['http//127.0.0.1:1', /is not an address/],
  ['http:/127.0.0.1:1', /is not an address/],
  ['"http://127.0.0.1:1"', /is not an address/],
  ['127.0.0.1:1\n2', /"127.0.0.1:1\\n2" is not an address/],
  ['127.0.0.1:1,127.0.0.1:2', /is not an address/],
  ['127.0.0.1:1/?token=hunter2', /^(?!.*hunter2).*is not an address/],
  ['127.0.0.1:1/v1/kv/a/ui/?token=hunter2', /^(?!.*hunter2).*has a path/],
])('%j is refused by name', ([CONSUL_HTTP_ADDR, message]) => {
  const open = () => openConsul({}, { address: undefined, env: { CONSUL_HTTP_ADDR } });
  expect(open).toThrow(UsageError);
  expect(open).toThrow(message);
});

test.for(['/v1/kv', '/v1/secret/data/app', '/ui/vault/secrets/secret/list/app'])(
  'for Vault %j names an engine, and is refused',
  async (ending) => {
    const kv = await vault.engine();
    await expect(kv.open({ address: vault.address + ending })).rejects.toThrow(`Set --address to ${vault.address},`);
  },
);

test.for([
  ['/consul/', '/consul', false],
  ['/consul/ui/', '/consul', false],
  ['/consul/v1/kv', '/consul', false],
  ['/api/v1', '/api/v1', true],
  ['/v1/consul', '/v1/consul', true],
])("a reverse proxy's path %j is asked as %j", async ([path, base, warns]) => {
  const proxy = await proxyTo((await useConsul()).address);
  const store = openConsul({ address: proxy.address + path });
  await store.read('key').catch(() => {});
  expect(proxy.requests[0].url.split('?')[0]).toBe(`${base}/v1/kv/key`);
  expect(store.logged().includes('kvfs adds /v1 to the address itself')).toBe(warns);
});

test('where nothing answers, a proxy variable that the CLI would use is named, without its value', async () => {
  const [port] = await freePorts(1);
  const failure = (host) =>
    openConsul({ address: `${host}:${port}` }, { env: { http_proxy: 'me:hunter2@127.0.0.1:1' } })
      .get('key', { ...call(), impatient: true })
      .catch((error) => error.message);
  expect(await failure('0.0.0.0')).toMatch(/^(?!.*hunter2).*set KVFS_PROXY="\$http_proxy"/);
  expect(await failure('127.0.0.1')).toMatch(/^(?!.*PROXY)cannot reach/);
});
