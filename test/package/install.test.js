import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { stopAtEnd, tempDir, useConsul } from '../support/fixtures.js';
import { isMounted, makeTempDir, removeTempDir } from '../support/kvfs.js';
import { NPM_ENV } from '../support/npm.js';
import { output, ROOT, run, sh, start, until } from '../support/processes.js';

const SLOW = 400_000;
let work;

// A repository of the files as they are now, so that uncommitted changes are tested too.
beforeAll(async () => {
  work = makeTempDir();
  for (const name of readdirSync(ROOT).filter((one) => !/^(\.git|\.cache|node_modules|dist)$/.test(one))) {
    cpSync(join(ROOT, name), join(work, 'kvfs', name), { recursive: true });
  }
  await sh(
    'git init -q; git add .; git -c user.name=test -c user.email=test@example.test commit -qm test',
    `${work}/kvfs`,
  );
});
afterAll(() => removeTempDir(work));

async function expectToMount(program) {
  const consul = await useConsul({ key: 'one' });
  const mounted = await consul.mount([], { command: [program] });
  expect(await mounted.sh('cat key; printf two > key')).toBe('one');
  expect(await consul.get('key')).toBe('two');
  expect(await mounted.stop()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('warn') });
}

test(
  'packed from a fresh clone, it holds only what it needs, mounts, and is a typed library',
  { timeout: SLOW },
  async () => {
    const prefix = tempDir();
    await sh('npm pack; npm install --global --prefix "$TO" --ignore-scripts ./kvfs-*.tgz', `${work}/kvfs`, {
      ...NPM_ENV,
      TO: prefix,
    });
    const files = (await sh('tar tf kvfs-*.tgz', `${work}/kvfs`)).trim().split('\n');
    const expected = /^package\/(dist\/.*\.(js|d\.ts)|docs\/.*|docker\/.*\.yaml|bin\/[^/]*\.js)$/;
    expect(files.filter((file) => !expected.test(file)).sort()).toEqual(
      ['LICENSE', 'README.md', 'package.json'].map((file) => `package/${file}`),
    );
    const pages = files.filter((file) => file.endsWith('.md'));
    const linked = pages.flatMap((page) => {
      const text = readFileSync(join(prefix, page.replace('package', 'lib/node_modules/kvfs')), 'utf8');
      return [...text.matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, link]) => join(dirname(page), link));
    });
    expect(linked).toEqual(expect.arrayContaining(['package/docs/kvfs@.service', 'package/docs/kvfs-sync@.service']));
    // Links to code are for those who have a clone.
    expect(linked.filter((file) => !files.includes(file) && !/^package\/(src\/|test\/|eslint)/.test(file))).toEqual([]);
    await expectToMount(join(prefix, 'bin/kvfs'));

    const example = join(prefix, 'lib/example.mjs');
    cpSync(join(ROOT, 'docs/example.js'), example);
    const checks = '--noEmit --strict --checkJs --module nodenext --types node --typeRoots node_modules/@types';
    await output('node_modules/.bin/tsc', [...checks.split(' '), example], { cwd: ROOT });

    const dir = tempDir();
    const program = stopAtEnd(start(process.execPath, [example, dir]));
    await until(() => isMounted(dir) || !program.isRunning());
    expect(await sh('mv app/greeting moved; echo again >> moved; cat moved', dir)).toBe('hello\nagain\n');
    expect(await program.stop('SIGINT')).toEqual({ code: 0, stdout: 'the store ended with moved\n', stderr: '' });
    expect(isMounted(dir)).toBe(false);
  },
);

test('installed from a git URL, it mounts', { timeout: SLOW }, async () => {
  const project = tempDir();
  writeFileSync(join(project, 'package.json'), '{}');
  // This stands in for the libfuse2 package, without which fuse-native's install script needs a compiler.
  symlinkSync(join(ROOT, 'node_modules/fuse-native/prebuilds/linux-x64/libfuse.so'), join(project, 'libfuse.so.2'));
  await output('npm', ['install', `git+file://${work}/kvfs`], {
    cwd: project,
    env: { ...NPM_ENV, LD_LIBRARY_PATH: project },
  });
  await expectToMount(join(project, 'node_modules/.bin/kvfs'));
});

test('without a build, as after an install from git with --ignore-scripts, it says what to run', async () => {
  const copy = tempDir();
  const unpack = (...names) => sh(`git archive HEAD ${names.join(' ')} | tar x -C "$TO"`, `${work}/kvfs`, { TO: copy });
  const refusal = (fix) => ({ code: 1, stdout: '', stderr: expect.stringMatching(`^kvfs: .* not been built.*${fix}`) });
  await unpack('bin', 'package.json');
  for (const program of ['kvfs.js', 'mount.kvfs.js'])
    expect(await run(join(copy, 'bin', program), ['--help'])).toEqual(refusal('\n +npm pack && npm install'));
  await unpack('tsconfig.json');
  expect(await run(join(copy, 'bin/kvfs.js'), [])).toEqual(refusal('npm run build'));
});
