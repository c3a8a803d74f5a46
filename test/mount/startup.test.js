import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { mount, proxyTo, stopAtEnd, tempDir, tempFile, useConsul } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { isMounted, KVFS, kvfs } from '../support/kvfs.js';
import { inSandbox } from '../support/namespaces.js';
import { freePorts, run } from '../support/processes.js';

const { open, guarded, secure, socket } = inject('consul');
const { ca, otherCa, client, server } = inject('certificates');
const MUTUAL = ['--ca-cert', ca, '--client-cert', client.cert, '--client-key', client.key];

/** One line, so no stack trace, that ends with the next step. */
function expectOneMessage(result, code, pattern) {
  expect(result).toEqual({ code, stdout: '', stderr: expect.stringMatching(/^kvfs: [^\n]+\.\n$/) });
  expect(result.stderr).toMatch(pattern);
}

async function expectFailure(args, code, pattern, env) {
  const dir = tempDir();
  expectOneMessage(await kvfs(['mount', dir, ...args], { env }), code, pattern);
  expect(isMounted(dir)).toBe(false);
}

describe('one message, the right exit code and no mount', () => {
  test('for an address where nothing listens', async () => {
    const [port] = await freePorts(1);
    await expectFailure(
      ['--address', `127.0.0.1:${port}`],
      1,
      /cannot reach Consul at .*connection refused.*--address/,
    );
  });

  test.for([200, 404])('for a server that is not Consul and answers %i', async (status) => {
    const { address } = stopAtEnd(await serve(createServer((_, response) => response.writeHead(status).end('[]'))));
    await expectFailure(['--address', address], 1, /does not answer as Consul.*--address/);
  });

  test.for([
    ['an unknown token', ['--address', guarded], /does not know the token.*--token-file/, { CONSUL_HTTP_TOKEN: 'x' }],
    ['no token', ['--address', guarded], /denies permission.*--token-file/],
    ['a token with a line break', ['--address', guarded], /Give the token alone/, { CONSUL_HTTP_TOKEN: 'a\nb: c' }],
    ['a missing token file', ['--address', guarded, '--token-file', '/nonexistent'], /token file.*no such file/],
    ['an endless token file', ['--address', guarded, '--token-file', '/dev/zero'], /larger than 64 KiB/],
    ['an unknown datacenter', ['--address', open, '--datacenter', 'x&y', '--timeout', '1s'], /No path to datacenter/],
    ['another authority', ['--address', secure, ...MUTUAL, '--ca-cert', otherCa], /not signed by a trusted.*--ca-cert/],
    ['another name', ['--address', secure, ...MUTUAL, '--tls-server-name', 'x.test'], /another name.*--tls-server/],
    ['no client certificate', ['--address', secure, '--ca-cert', ca], /wants a client certificate.*--client-cert/],
    ['a key that does not fit', ['--address', secure, ...MUTUAL, '--client-key', server.key], /not the key of/],
    ['a file that is no certificate', ['--address', secure, '--ca-cert', client.key], /no PEM certificate.*--ca-cert/],
    ['http to a TLS port', ['--address', secure.replace('https', 'http')], /expects TLS.*https/],
    ['https to a plain port', ['--address', open.replace('http', 'https')], /does not speak TLS.*http:/],
  ])('for %s', ([, args, pattern, env]) => expectFailure(args, 1, pattern, env));

  test.for([
    [['--colour'], /unknown option --colour.*kvfs mount --help/],
    [['--token', 'x'], /no --token.*--token-file/],
    [['--timeout', 'soon'], /--timeout is "soon", but must be a duration/],
    [['--perm', '999'], /--perm is "999", but must be an octal/],
    [['--read-only=maybe'], /must be true or false/],
    [['--backend', 'zookeeper'], /backend.*consul.*vault.*memory/],
    [['--format', 'yaml'], /--format needs --backend vault/],
    [['--address', 'ftp://x'], /is not an address/],
    [['--address', 'http://user:hunter2@x'], /^(?!.*hunter2).*user name or password/],
    [['--client-cert', client.cert], /--client-key/],
    [['--allow-other', '--allow-root'], /only one/],
    [[], /KVFS_CACHE_TTL is "soon"/, { KVFS_CACHE_TTL: 'soon' }],
    [[], /CONSUL_HTTP_SSL is "maybe"/, { CONSUL_HTTP_SSL: 'maybe' }],
  ])('for the wrong usage %j', ([args, pattern, env]) => expectFailure(['--address', open, ...args], 2, pattern, env));

  test('for a wrong mount point', async () => {
    const dir = tempDir();
    writeFileSync(join(dir, 'file'), '');
    const at = (...path) => kvfs(['mount', '--address', open, ...path]);
    expectOneMessage(await at(join(dir, 'missing')), 1, /does not exist.*mkdir/);
    expectOneMessage(await at(join(dir, 'file')), 1, /not a directory/);
    expectOneMessage(await at(dir), 1, /not empty/);
    expectOneMessage(await at(), 2, /name the mountpoint/);
    expectOneMessage(await kvfs(['unmount', dir]), 1, /no kvfs is mounted/);
  });

  test('for a missing /dev/fuse', async () => {
    const [program, ...args] = inSandbox('mount -t tmpfs none /dev', [...KVFS, 'mount', '--address', open, tempDir()]);
    expectOneMessage(await run(program, args), 1, /cannot open \/dev\/fuse.*modprobe fuse.*kvfs sync/);
  });
});

describe('connecting', () => {
  async function expectReadable(consul, args, env) {
    expect(await (await mount(['--prefix', consul.prefix, ...args], { env })).read('key')).toBe('x');
  }

  test.for([
    ['a newline', 'root\n'],
    ['CRLF', 'root\r\n\r\n'],
    ['a byte-order mark', '\uFEFFroot\r\n'],
    ['UTF-16', Buffer.from('\uFEFFroot\r\n', 'utf16le')],
  ])('with a token file that has %s', async ([, content]) => {
    const consul = await useConsul({ key: 'x' }, { acls: true });
    await expectReadable(consul, ['--address', guarded, '--token-file', tempFile(content)]);
  });

  test('with a token file that changes', async () => {
    const consul = await useConsul({ key: 'x' }, { acls: true });
    const file = tempFile((await consul.createToken({ '': 'read' })).secret);
    const mounted = await consul.mount(['--token-file', file]);
    expect((await mounted.trySh('echo y > key')).code).toBe(1);
    renameSync(tempFile('root'), file);
    await mounted.sh('echo y > key');
    expect(await consul.get('key')).toBe('y\n');
  });

  test('with mutual TLS, by flags and by the variables of the consul CLI', async () => {
    const consul = await useConsul({ key: 'x' }, { acls: true });
    const named = ['--address', secure, ...MUTUAL, '--tls-server-name', 'store.example.test'];
    await expectReadable(consul, named, { CONSUL_HTTP_TOKEN: 'root' });
    const authorities = join(tempDir(), 'authorities');
    mkdirSync(authorities);
    for (const [n, file] of [otherCa, ca].entries()) writeFileSync(join(authorities, `${n}.pem`), readFileSync(file));
    const env = {
      CONSUL_HTTP_ADDR: secure.replace('https://', ''),
      CONSUL_HTTP_SSL: 'true',
      CONSUL_HTTP_TOKEN_FILE: tempFile('root'),
      CONSUL_CLIENT_CERT: client.cert,
      CONSUL_CLIENT_KEY: client.key,
    };
    await expectReadable(consul, [], { ...env, CONSUL_CAPATH: authorities });
    await expectReadable(consul, [], { ...env, CONSUL_HTTP_SSL_VERIFY: 'false' });
  });

  test('through a unix socket', async () =>
    expectReadable(await useConsul({ key: 'x' }), ['--address', `unix://${socket}`]));

  test('a flag beats KVFS_ADDRESS, which beats CONSUL_HTTP_ADDR', async () => {
    const consul = await useConsul({ key: 'x' });
    await expectReadable(consul, ['--address', open], { KVFS_ADDRESS: guarded, CONSUL_HTTP_ADDR: guarded });
    await expectReadable(consul, [], { KVFS_ADDRESS: open, CONSUL_HTTP_ADDR: guarded, KVFS_PORT: 'tcp://ignored' });
  });

  test('--datacenter and --consistency reach Consul', async () => {
    const proxy = await proxyTo(open);
    const args = ['--address', proxy.address, '--datacenter', 'dc1', '--consistency', 'consistent'];
    await expectReadable(await useConsul({ key: 'x' }), args);
    expect(proxy.requests.filter(({ url }) => !/consistent.*dc=dc1/.test(url))).toEqual([]);
  });
});
