// Records what a real `vault agent` makes of test/fixtures/templates. Needs `vault` on PATH, and `npm run build`.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseJson } from '../../dist/formats/json.js';
import { parseTemplate } from '../../dist/template/template.js';
import { consulClient, startConsul } from '../support/consul.js';
import { start, until } from '../support/processes.js';
import { PROGRAM, startVault } from '../support/vault/server.js';
import { FIXTURES, idOf, KEYS, NAMES, readFixture, SEED, seedStores } from './agent-fixtures.js';
import { inputsOf } from './inputs.js';

if (!PROGRAM) throw new Error('a real vault must be on PATH');
const dir = mkdtempSync(join(tmpdir(), 'kvfs-record-'));
const [consul, vault] = await Promise.all([startConsul(), startVault()]);
const save = (name, json) => writeFileSync(join(FIXTURES, name), `${JSON.stringify(json, null, 2)}\n`);

async function createRole() {
  await vault.api('POST', 'sys/auth/approle', { type: 'approle' });
  const policies = [await vault.createPolicy({ '*': 'create read update list sudo' })];
  await vault.api('POST', 'auth/approle/role/agent', { policies });
  writeFileSync(join(dir, 'role'), (await vault.api('GET', 'auth/approle/role/agent/role-id')).data.role_id);
  writeFileSync(join(dir, 'secret'), (await vault.api('POST', 'auth/approle/role/agent/secret-id', {})).data.secret_id);
}

/** Gives the outputs, or the agent's error. After an error it would try again for ever. */
async function runAgent(sources) {
  const template = sources.map((contents, index) => ({ contents, destination: join(dir, `${index}.out`) }));
  const config = {
    role_id_file_path: 'role',
    secret_id_file_path: 'secret',
    remove_secret_id_file_after_reading: false,
  };
  const settings = {
    vault: { address: vault.address },
    auto_auth: [{ method: [{ type: 'approle', config }] }],
    template,
  };
  writeFileSync(join(dir, 'agent.json'), JSON.stringify({ ...settings, exit_after_auth: true }));
  for (const { destination } of template) rmSync(destination, { force: true });
  const env = { ...SEED.env, HOME: dir, CONSUL_HTTP_ADDR: consul.address };
  const agent = start(PROGRAM, ['agent', '-config=agent.json'], { cwd: dir, env });
  const error = () => /(?:execute|parse): template: (.*)/.exec(agent.stderr)?.[1];
  try {
    await until(() => error() ?? !agent.isRunning(), 'the agent', 60_000);
  } finally {
    await agent.stop('SIGKILL');
  }
  if (error()) return { error: error() };
  if (!template.every(({ destination }) => existsSync(destination))) throw new Error(agent.stderr);
  return { outputs: template.map(({ destination }) => readFileSync(destination)) };
}

/** Vault's replies to what the templates ask, so that the tests need no Vault. */
async function recordReplies(sources) {
  const replies = { secret: {}, secrets: {} };
  async function ask({ path, query, data }) {
    const whole = path.replace(/^kv2\/(?!data\/|metadata\/)/, 'kv2/data/');
    return String((await vault.request(data ? 'PUT' : 'GET', `${whole}?${new URLSearchParams(query)}`, data)).body);
  }
  const inputs = inputsOf({
    keys: KEYS,
    env: SEED.env,
    secret: async (request) => parseJson((replies.secret[idOf(request)] ??= await ask(request))),
    secrets: async (path) => (replies.secrets[path] = (await vault.api('GET', `${path}?list=true`)).data?.keys ?? []),
  });
  for (const source of sources)
    await parseTemplate('', Buffer.from(source))
      .render(inputs)
      .catch(() => {});
  return replies;
}

try {
  await seedStores(consulClient(consul.address), vault);
  await createRole();
  const sources = NAMES.map((name) => String(readFixture(`${name}.tmpl`)));
  const { outputs, error } = await runAgent(sources);
  if (error) throw new Error(error);
  NAMES.forEach((name, index) => writeFileSync(join(FIXTURES, `${name}.out`), outputs[index]));

  // To have a template recorded here, add it with the value null.
  const refused = JSON.parse(readFixture('refused.json'));
  for (const source of Object.keys(refused)) {
    refused[source] ??= (await runAgent([source])).error ?? null;
    if (refused[source] === null) console.error(`the agent accepts ${source}`);
  }
  save('refused.json', refused);
  save('replies.json', await recordReplies([...sources, ...Object.keys(refused)]));
} finally {
  await Promise.all([consul.stop(), vault.stop()]);
  rmSync(dir, { recursive: true });
}
