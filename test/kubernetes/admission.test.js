import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { json } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { callWithin } from '../../src/store/call.ts';
import { stopAtEnd } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { IS_REAL, useCluster } from '../support/kubernetes/fixtures.js';
import { until } from '../support/processes.js';

const WEBHOOKS = '/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations';

describe.runIf(IS_REAL)('what only a real server refuses', () => {
  const cluster = useCluster();

  /** Gives a function that creates one more object, and gives the error if that fails. */
  async function creator({ name }, value = 'hunter2') {
    const store = await cluster.store();
    const write = { value: Buffer.from(value), expected: undefined };
    return () =>
      store.put(`${name}/configmaps/${crypto.randomUUID()}/key`, write, callWithin(20_000)).then(
        () => undefined,
        (error) => error,
      );
  }

  test('a webhook that quotes the value is named, as is one that is down', async () => {
    const namespace = await cluster.namespace();
    const { name } = namespace;
    await cluster.api('PUT', `/api/v1/namespaces/${name}`, { metadata: { name, labels: { checked: name } } });
    const { ca, server } = cluster.certificates;
    const refuse = async (request, response) => {
      const { request: asked, ...review } = await json(request);
      const verdict = { uid: asked.uid, allowed: false, status: { message: asked.object.data.key } };
      response.setHeader('content-type', 'application/json').end(JSON.stringify({ ...review, response: verdict }));
    };
    const tls = { cert: readFileSync(server.cert), key: readFileSync(server.key) };
    const hook = stopAtEnd(await serve(createServer(tls, refuse)));
    const webhook = {
      name: 'policy.example.test',
      admissionReviewVersions: ['v1'],
      sideEffects: 'None',
      clientConfig: { url: hook.address, caBundle: readFileSync(ca, 'base64') },
      namespaceSelector: { matchLabels: { checked: name } },
      rules: [{ apiGroups: [''], apiVersions: ['v1'], operations: ['CREATE'], resources: ['configmaps'] }],
    };
    await cluster.api('POST', WEBHOOKS, { metadata: { name }, webhooks: [webhook] });
    onTestFinished(() => cluster.api('DELETE', `${WEBHOOKS}/${name}`));

    const create = await creator(namespace);
    const refusal = await until(create);
    expect(refusal).toMatchObject({ code: 'invalid-value', message: expect.stringContaining(webhook.name) });
    expect(refusal.stack).not.toContain('hunter2');
    await hook.stop();
    expect(await create()).toMatchObject({ code: 'rejected', message: expect.stringContaining(webhook.name) });
  });

  test('a full quota, and a namespace that is being deleted, are named', async () => {
    const [full, ending] = [await cluster.namespace(), await cluster.namespace()];
    const [quotas, hard] = [`/api/v1/namespaces/${full.name}/resourcequotas`, { configmaps: '0' }];
    const quota = await cluster.api('POST', quotas, { metadata: { name: 'none' }, spec: { hard } });
    await cluster.api('PUT', `${quotas}/none/status`, { ...quota, status: { hard, used: hard } });
    await cluster.api('DELETE', `/api/v1/namespaces/${ending.name}`);
    expect((await until(await creator(full))).message).toContain('ResourceQuota');
    expect((await until(await creator(ending))).message).toContain('being deleted');
  });

  test('a ConfigMap that JSON makes too large to send is refused as too large', async () => {
    const create = await creator(await cluster.namespace(), Buffer.alloc(900_000));
    expect(await create()).toMatchObject({ code: 'too-large' });
  });
});
