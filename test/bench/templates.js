// 100 templates that each read one secret, in kvfs and in a real Vault Agent, both with their default options.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startKvfs } from '../support/kvfs.js';
import { start, until } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { PROGRAM, startVault } from '../support/vault/server.js';
import { digits, median, megabytes, printTable, time, timed } from './figures.js';
import { directory, memoryOf, own } from './subjects.js';

const COUNT = 100;
const numbers = [...Array(COUNT).keys()];

const RENDERERS = {
  '`kvfs sync`': ({ address, sources, out }) => {
    const login = ['--auth', 'approle', '--role-file', `${sources}/role`, '--credential-file', `${sources}/secret`];
    const templates = numbers.flatMap((n) => ['--template', `${sources}/${n}:${n}`]);
    return startKvfs(['sync', out, '--backend', 'vault', '--address', address, ...login, ...templates]);
  },
  'Vault Agent': ({ address, sources, out }) => {
    const files = {
      role_id_file_path: 'role',
      secret_id_file_path: 'secret',
      remove_secret_id_file_after_reading: false,
    };
    const config = {
      vault: { address },
      auto_auth: [{ method: [{ type: 'approle', config: files }] }],
      template: numbers.map((n) => ({ source: `${sources}/${n}`, destination: `${out}/${n}` })),
    };
    writeFileSync(`${sources}/agent.json`, JSON.stringify(config));
    return start(PROGRAM, ['agent', '-config=agent.json'], { cwd: sources, env: { HOME: sources } });
  },
};

export default async function templates() {
  if (!PROGRAM) return console.log('This part needs a real vault or bao on PATH.');
  const vault = own(await startVault());
  const [kv, sources] = [await vault.createEngine(), directory()];
  await vault.api('POST', 'sys/auth/approle', { type: 'approle' });
  const role = 'auth/approle/role/app';
  await vault.api('POST', role, { policies: await vault.createPolicy({ [`${kv.name}/data/*`]: 'read' }) });
  writeFileSync(`${sources}/role`, (await vault.api('GET', `${role}/role-id`)).data.role_id);
  writeFileSync(`${sources}/secret`, (await vault.api('POST', `${role}/secret-id`)).data.secret_id);
  for (const n of numbers) {
    await kv.put(`${n}`, { password: 'old' });
    writeFileSync(
      `${sources}/${n}`,
      `password = {{ with secret "${kv.name}/${n}" }}{{ .Data.data.password }}{{ end }}\n`,
    );
  }

  const subjects = [];
  for (const [name, launch] of Object.entries(RENDERERS)) {
    const [proxy, out] = [own(await startProxy(vault.address)), directory('/dev/shm')];
    const subject = { name, proxy, out };
    subject.start = await timed(() => {
      subject.process = own(launch({ address: proxy.address, sources, out }));
      return until(() => numbers.every((n) => existsSync(`${out}/${n}`)), `${name} to render`, 120_000);
    });
    subjects.push({ ...subject, atStart: proxy.requests.length, startedAt: performance.now() });
  }

  // One secret changes every 15 s, which spreads the changes over the Agent's own interval of about 5 minutes.
  const delays = await Promise.all(
    numbers.slice(0, 20).map(async (n) => {
      await sleep(n * 15_000);
      const key = (n * 37) % COUNT;
      await kv.put(`${key}`, { password: 'new' });
      const shows = ({ out }) =>
        until(() => readFileSync(`${out}/${key}`, 'utf8').includes('new'), 'a change', 900_000);
      return Promise.all(subjects.map((subject) => timed(() => shows(subject))));
    }),
  );
  printTable(
    [
      `${COUNT} templates`,
      'Start',
      'Requests to start',
      'A change shows: median',
      'Longest',
      'Requests a minute',
      'Memory',
    ],
    subjects.map(({ name, proxy, start, atStart, startedAt, process }, index) => {
      const own = delays.map((pair) => pair[index]);
      const perMinute = ((proxy.requests.length - atStart) * 60_000) / (performance.now() - startedAt);
      return [
        name,
        time(start),
        atStart,
        time(median(own)),
        time(Math.max(...own)),
        digits(perMinute),
        megabytes(memoryOf(process).now),
      ];
    }),
  );
}
