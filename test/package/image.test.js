import { cpSync, existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DOCKERFILE, ENTRYPOINT } from '../docker/manifests.js';
import { mount, tempDir, useConsul } from '../support/fixtures.js';
import { NPM_ENV } from '../support/npm.js';
import { ROOT, sh } from '../support/processes.js';

/** Follows the Dockerfile with a directory for each stage. This machine's packages stand in for the base image's. */
async function build() {
  const stages = [];
  let cwd;
  for (const [instruction, rest] of DOCKERFILE) {
    if (instruction === 'FROM') stages.push((cwd = tempDir()));
    const root = stages.at(-1);
    mkdirSync(join(root, 'usr/local/bin'), { recursive: true });
    if (instruction === 'WORKDIR') mkdirSync((cwd = join(root, rest)), { recursive: true });
    if (instruction === 'RUN' && !rest.startsWith('apt-get'))
      await sh(rest.replaceAll(' /', ` ${root}/`), cwd, NPM_ENV);
    if (instruction === 'COPY') {
      const sources = rest.split(' ');
      const from = sources[0].startsWith('--from') && sources.shift() ? stages[0] : ROOT;
      const target = sources.pop();
      for (const source of sources) {
        cpSync(join(from, source), join(cwd, target === './' ? source : target), {
          recursive: true,
          verbatimSymlinks: true,
        });
      }
    }
  }
  return stages.at(-1);
}

test("the Dockerfile's steps install a kvfs that its entry point can mount with", { timeout: 300_000 }, async () => {
  const image = await build();
  expect(existsSync(join(image, 'opt/kvfs/node_modules/typescript'))).toBe(false);
  const consul = await useConsul({ key: 'x' });
  const env = { PATH: `${image}/usr/local/bin:${process.env.PATH}` };
  const mounted = await mount(consul.args(), { command: ENTRYPOINT, env });
  expect(await mounted.read('key')).toBe('x');
  expect((await mounted.stop()).code).toBe(0);
});
