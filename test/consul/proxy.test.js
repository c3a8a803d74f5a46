import { describe, expect, inject, test } from 'vitest';
import { UncertainError } from '../../src/store/errors.ts';
import { call, openStore } from '../support/consul-store.js';
import { proxyTo, stopAtEnd, useConsul } from '../support/fixtures.js';
import { startHttpProxy, startSocksProxy } from '../support/forward-proxy.js';
import { freePorts } from '../support/processes.js';

const { ca, otherCa, client, server } = inject('certificates');
const { guarded, secure, socket } = inject('consul');
const TLS = { token: 'root', caCert: ca, clientCert: client.cert, clientKey: client.key };
const [LOGIN, ENCODED] = ['me:hunter2@/', 'me:hunter2%40%2F'];

/** Only the proxy can find this name. */
const named = (address) => address.replace('127.0.0.1', 'store.example.test');

const PROXIES = {
  http: () => startHttpProxy({ login: LOGIN }),
  https: () => startHttpProxy({ login: LOGIN, tls: server }),
  socks5: () => startSocksProxy({ login: LOGIN }),
};

describe.for(Object.keys(PROXIES).flatMap((kind) => ['http', 'https'].map((scheme) => [kind, scheme])))(
  'through a proxy at %s://, to Consul at %s://',
  ([kind, scheme]) => {
    const address = named(scheme === 'https' ? secure : guarded);

    test('kvfs reads and writes, and asks the proxy what the CLI asks', async () => {
      const consul = await useConsul({ key: 'x' }, { acls: true });
      const proxy = stopAtEnd(await PROXIES[kind]());
      const url = proxy.url(ENCODED);
      await consul.cli(['kv', 'get', `${consul.prefix}key`], {
        ...{ CONSUL_HTTP_ADDR: address, HTTP_PROXY: url, HTTPS_PROXY: url, NO_PROXY: 'none' },
        ...{ CONSUL_CACERT: ca, CONSUL_CLIENT_CERT: client.cert, CONSUL_CLIENT_KEY: client.key },
      });
      const store = openStore({ ...consul, address }, { ...TLS, proxy: url });
      expect(await store.read('key')).toBe('x');
      expect(proxy.asked).toEqual([proxy.asked[0], proxy.asked[0]]);
      await store.create('new', 'y');
      expect(await consul.get('new')).toBe('y');
    });

    test('a wrong password is named at once, and not shown', async () => {
      const proxy = stopAtEnd(await PROXIES[kind]());
      const store = openStore({ address }, { ...TLS, token: undefined, proxy: proxy.url('me:hunter3') });
      await expect(store.create('key', 'x')).rejects.toMatchObject({
        code: 'unavailable',
        message: expect.stringMatching(/^(?!.*hunter).*through the proxy .*wants a password/),
      });
    });
  },
);

test("the store's certificate is verified inside a tunnel, and so is the proxy's", async () => {
  const through = async (start) =>
    openStore({ address: named(secure) }, { ...TLS, caCert: otherCa, proxy: stopAtEnd(await start()).url(ENCODED) });
  await expect((await through(PROXIES.http)).read('key')).rejects.toThrow('(its certificate is not signed');
  await expect((await through(PROXIES.https)).read('key')).rejects.toThrow('(the proxy: its certificate is not signed');
});

test('a proxy that refuses or is down is the cause that is named', async () => {
  const read = (proxy) => openStore({ address: named(secure) }, { proxy }).get('key', { ...call(), impatient: true });
  const refusing = stopAtEnd(await startHttpProxy({ refusal: 403 }));
  await expect(read(refusing.url())).rejects.toThrow(/the proxy answers 403.*allow CONNECT to store.example.test/);
  await expect(read(`127.0.0.1:${await freePorts(1)}`)).rejects.toThrow('the proxy: connection refused');
});

test('a write whose reply is lost on a new connection through a proxy is not sent again', async () => {
  const consul = await useConsul();
  const lossy = await proxyTo(consul.address);
  lossy.fault = () => (lossy.requests.length === 1 ? 'lost reply' : undefined);
  const proxy = stopAtEnd(await startSocksProxy()).url();
  const store = openStore({ ...consul, address: named(lossy.address) }, { proxy });
  await expect(store.create('key', 'x')).rejects.toThrow(UncertainError);
  expect(lossy.requests).toHaveLength(1);
});

test('a unix socket needs no proxy', async () => {
  const proxy = stopAtEnd(await startHttpProxy({ refusal: 403 }));
  const consul = await useConsul({ key: 'x' });
  expect(await openStore({ ...consul, address: `unix://${socket}` }, { proxy: proxy.url() }).read('key')).toBe('x');
});

test.for(['ftp://me:hunter2@host', 'http://me:hunter2/x@host', 'http://host/hunter2', 'socks5://'])(
  'the proxy %j is wrong usage, and is not shown',
  (proxy) => expect(() => openStore({ address: guarded }, { proxy })).toThrow(/^(?!.*hunter2).*--proxy/),
);
