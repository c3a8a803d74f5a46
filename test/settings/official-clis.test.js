import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, join } from 'node:path';
import { createServer } from 'node:tls';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { BACKENDS } from '../../src/backends/registry.ts';
import { silentLog } from '../../src/base/log.ts';
import { callWithin } from '../../src/store/call.ts';
import { makeChain } from '../support/certificates.js';
import { findConsul } from '../support/downloads.js';
import { tempDir, useConsul } from '../support/fixtures.js';
import { KVFS, makeTempDir, removeTempDir } from '../support/kvfs.js';
import { inSandbox } from '../support/namespaces.js';
import { listen, run, sh } from '../support/processes.js';
import { useVault } from '../support/vault/fixtures.js';
import { PROGRAM } from '../support/vault/server.js';

// Each row is a set of variables, and whether the official CLI reads a key with them. kvfs has to do the same.

const vault = useVault();
const dir = makeTempDir();
const at = (name) => join(dir, name);
const servers = [];
/** The ports of each store behind TLS: `open` for any client, and `mutual` for one with a certificate. */
const ports = {};

function behindTls(address, options) {
  const [cert, key, ...ca] = ['chain.pem', 'server.key', 'root.pem', 'intermediate.pem'].map((name) =>
    readFileSync(at(name)),
  );
  const server = createServer({ cert, key, ca, ...options }, (socket) => {
    const store = connect(new URL(address).port, '127.0.0.1');
    socket
      .on('error', () => store.destroy())
      .pipe(store.on('error', () => socket.destroy()))
      .pipe(socket);
  });
  servers.push(server);
  return listen(server);
}

beforeAll(async () => {
  await makeChain(dir);
  await sh(
    String.raw`mkdir -p nested/a/b flat unrelated system home-file home-empty home-helper home-json home-failing
     cp root.pem nested/a/b; cp other.pem nested; cp root.pem flat/company.crt; cp other.pem unrelated
     cp root.pem system/ca-certificates.crt
     cat other.pem root.pem > bundle.pem; cat client.pem client.key > both.pem
     sed 's/$/\r/' root.pem > crlf.pem; openssl x509 -text -in root.pem > with-text.pem
     { sed 2d other.pem; cat root.pem; } > damaged.pem
     printf 'root' > token; printf '  root \r\n\n \n' > padded; echo wrong > wrong; : > empty
     cp padded home-file/.vault-token; cp empty home-empty/.vault-token
     echo '[ "$1" = get ] && printf root' > helper; echo 'printf root; exit 3' > failing; chmod +x helper failing
     printf '# token_helper = "/old"\n/* mine */ token_helper = "%s"\n' $PWD/helper > home-helper/.vault
     printf '{"token_helper": "%s"}' $PWD/helper > home-json/.vault
     printf 'token_helper = "%s"' $PWD/failing > home-failing/.vault
     cp wrong home-helper/.vault-token; cp token home-failing/.vault-token`,
    dir,
  );
  for (const [name, address] of Object.entries({ consul: inject('consul').guarded, vault: vault.address }))
    ports[name] = { open: await behindTls(address), mutual: await behindTls(address, { requestCert: true }) };
});

afterAll(async () => {
  for (const server of servers) server.close();
  await removeTempDir(dir);
});

/** `_NAME` stands for `CONSUL_NAME` and `VAULT_NAME`. */
const TLS = [
  [false, 'no CA', {}],
  [true, 'the root', { _CACERT: at('root.pem') }],
  [true, 'only the intermediate', { _CACERT: at('intermediate.pem') }],
  [true, "only the server's own certificate", { _CACERT: at('server.pem') }],
  [false, 'another CA', { _CACERT: at('other.pem') }],
  [true, 'a bundle', { _CACERT: at('bundle.pem') }],
  [true, 'a bundle that starts with a damaged certificate', { _CACERT: at('damaged.pem') }],
  [true, 'a CA with CRLF', { _CACERT: at('crlf.pem') }],
  [true, 'a CA below its description', { _CACERT: at('with-text.pem') }],
  [true, 'a nested CAPATH', { _CAPATH: at('nested') }],
  [false, 'CACERT, which hides CAPATH', { _CACERT: at('other.pem'), _CAPATH: at('nested') }],
  [true, 'SSL_CERT_FILE', { SSL_CERT_FILE: at('bundle.pem') }],
  [true, 'the intermediate in SSL_CERT_FILE', { SSL_CERT_FILE: at('intermediate.pem') }],
  [
    true,
    'a list in SSL_CERT_DIR, without hashes',
    { SSL_CERT_DIR: ['unrelated', 'missing', 'flat'].map(at).join(':') },
  ],
  [false, 'CACERT, which hides SSL_CERT_FILE', { _CACERT: at('other.pem'), SSL_CERT_FILE: at('root.pem') }],
  [true, 'a server name', { _CACERT: at('root.pem'), _TLS_SERVER_NAME: 'store.example.test' }],
  [false, 'a wrong server name', { _CACERT: at('intermediate.pem'), _TLS_SERVER_NAME: 'other.example.test' }],
  [true, 'no verification', { CONSUL_HTTP_SSL_VERIFY: 'false', VAULT_SKIP_VERIFY: '1' }],
];
const MUTUAL = [
  [true, 'a client certificate', { _CLIENT_CERT: at('client.pem'), _CLIENT_KEY: at('client.key') }],
  [true, 'certificate and key in one file', { _CLIENT_CERT: at('both.pem'), _CLIENT_KEY: at('both.pem') }],
  [false, 'no client certificate', {}],
];
const CONSUL = [
  [true, 'a server name with a port', { CONSUL_TLS_SERVER_NAME: 'store.example.test:8501' }],
  [true, 'a token file with blanks', { CONSUL_HTTP_TOKEN: '', CONSUL_HTTP_TOKEN_FILE: at('padded') }],
  [true, 'a token file, which hides the token', { CONSUL_HTTP_TOKEN: 'wrong', CONSUL_HTTP_TOKEN_FILE: at('token') }],
  [false, 'a wrong token file beside the token', { CONSUL_HTTP_TOKEN_FILE: at('wrong') }],
  [true, 'an empty token file beside the token', { CONSUL_HTTP_TOKEN_FILE: at('empty') }],
  [false, 'a missing token file', { CONSUL_HTTP_TOKEN_FILE: at('missing') }],
];
const VAULT = [
  [true, '~/.vault-token with blanks', { VAULT_TOKEN: '', HOME: at('home-file') }],
  [false, 'a wrong token, which hides ~/.vault-token', { VAULT_TOKEN: 'wrong', HOME: at('home-file') }],
  [false, 'an empty ~/.vault-token', { VAULT_TOKEN: '', HOME: at('home-empty') }],
  [true, 'a token helper, which hides ~/.vault-token', { VAULT_TOKEN: '', HOME: at('home-helper') }],
  [true, 'a token helper in VAULT_CONFIG_PATH', { VAULT_TOKEN: '', VAULT_CONFIG_PATH: at('home-json/.vault') }],
  [false, 'a token helper that fails', { VAULT_TOKEN: '', HOME: at('home-failing') }],
  [true, 'a token, which hides the helper', { HOME: at('home-failing') }],
];

const STORES = {
  async consul(port) {
    const { prefix } = await useConsul({ key: 'found' }, { acls: true });
    const env = { CONSUL_HTTP_ADDR: `https://127.0.0.1:${port}`, CONSUL_HTTP_TOKEN: 'root' };
    return { env, key: `${prefix}key`, program: await findConsul() };
  },
  async vault(port) {
    await vault.api('POST', 'secret/data/app/key', { data: { a: 'found' } });
    return {
      env: { VAULT_ADDR: `https://127.0.0.1:${port}`, VAULT_TOKEN: 'root' },
      key: 'secret/app/key',
      program: PROGRAM,
    };
  },
};

async function kvfsReads(backend, env, key) {
  const store = await BACKENDS[backend].open({ env, log: silentLog });
  try {
    return String((await store.get(key, { ...callWithin(20_000), impatient: true })).value);
  } finally {
    await store.close();
  }
}

const trusting = (rows) => rows.map(([works, what, env]) => [works, what, { _CACERT: at('root.pem'), ...env }]);
const ROWS = Object.entries({ consul: CONSUL, vault: VAULT }).flatMap(([backend, own]) => [
  ...[...TLS, ...trusting(own)].map((row) => [backend, ...row, 'open']),
  ...trusting(MUTUAL).map((row) => [backend, ...row, 'mutual']),
]);

test.for(ROWS)('%s, works: %s, with %s', async ([backend, works, , variables, front]) => {
  const store = await STORES[backend](ports[backend][front]);
  const named = Object.entries(variables).map(([name, value]) => [
    name.replace(/^_/, `${backend.toUpperCase()}_`),
    value,
  ]);
  const env = { HOME: dir, SSL_CERT_FILE: '', SSL_CERT_DIR: '', ...store.env, ...Object.fromEntries(named) };
  // Without a real Vault, the row's verdict stands for that of its CLI.
  const official = store.program && run(store.program, ['kv', 'get', store.key], { env });
  const read = await kvfsReads(backend, env, store.key).catch((error) => error.message);
  expect(read.includes('found'), read).toBe(works);
  if (official) expect((await official).code === 0, (await official).stderr).toBe(works);
});

test.for(['consul', 'vault'])("%s, with a CA in the system's store", async (backend) => {
  const { env: own, key, program } = await STORES[backend](ports[backend].open);
  const env = { ...own, SSL_CERT_FILE: '', SSL_CERT_DIR: '' };
  const inSystem = (...command) => {
    const [unshare, ...args] = inSandbox(`mount --bind ${at('system')} /etc/ssl/certs`, command);
    return run(unshare, args, { env });
  };
  const out = tempDir();
  const sync = inSystem(...KVFS, 'sync', '--once', '--backend', backend, '--prefix', key.replace(/key$/, ''), out);
  if (program) expect((await inSystem(program, 'kv', 'get', key)).stdout).toContain('found');
  expect(await sync).toMatchObject({ code: 0 });
  expect(readFileSync(join(out, basename(key)), 'utf8')).toContain('found');
});

test("Node's NODE_EXTRA_CA_CERTS counts beside the system's store", async () => {
  const { env, key } = await STORES.consul(ports.consul.open);
  const args = [KVFS[1], 'sync', '--once', '--prefix', key.replace(/key$/, ''), tempDir()];
  expect(await run(KVFS[0], args, { env: { ...env, NODE_EXTRA_CA_CERTS: at('root.pem') } })).toMatchObject({ code: 0 });
});

test('PEM text in the _BYTES variables of later CLIs counts, and no error shows it', async () => {
  const { env, key } = await STORES.vault(ports.vault.mutual);
  const [ca, cert, own, other] = ['root.pem', 'client.pem', 'client.key', 'other.key'].map((name) =>
    readFileSync(at(name), 'utf8'),
  );
  const read = (text) =>
    kvfsReads(
      'vault',
      { ...env, VAULT_CACERT_BYTES: ca, BAO_CLIENT_CERT_BYTES: cert, BAO_CLIENT_KEY_BYTES: text },
      key,
    );
  expect(await read(own)).toContain('found');
  await expect(read(other)).rejects.toThrow(/^cannot use BAO_CLIENT_KEY_BYTES \(it is not the key of [^\n]*$/);
});
