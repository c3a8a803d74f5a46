import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { DOCKERFILE } from '../../docker/manifests.js';
import { findConsul } from '../../support/downloads.js';
import { NPM_ENV } from '../../support/npm.js';
import { output, ROOT } from '../../support/processes.js';
import { baseImage, buildFlags } from './base-image.js';
import { podmanOf, startEngine } from './engine.js';

/** Builds the two images that the tests share: `kvfs` from the project's Dockerfile, and `machine`, which boots. */
export default async function setup({ provide }) {
  if (process.getuid() !== 0 || !existsSync('/dev/fuse')) throw new Error('the system tests need root and /dev/fuse');
  const { engine, stop } = await startEngine();
  try {
    await buildImages(podmanOf(engine), engine.dir);
  } catch (error) {
    await stop();
    throw error;
  }
  provide('engine', engine);
  return stop;
}

async function buildImages(podman, dir) {
  const [base] = DOCKERFILE.find(([instruction]) => instruction === 'FROM')[1].split(' ');
  const packed = join(dir, 'packed');
  mkdirSync(packed);
  const [archive, flags] = await all([
    baseImage(base, join(dir, 'base')),
    buildFlags(dir),
    output('npm', ['pack', '--ignore-scripts', '--pack-destination', packed], { cwd: ROOT, env: NPM_ENV }),
    findConsul(),
  ]);
  const path = 'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
  await podman.output(['import', '--change', `ENV ${path}`, archive, base]);
  const build = (tag, file, ...rest) =>
    podman.build([...flags, '--layers=false', '-t', tag, '-f', join(ROOT, file), ...rest]);
  await all([
    build('kvfs', 'docker/Dockerfile', ROOT),
    build('machine', 'test/system/support/machine.Dockerfile', `--build-arg=BASE=${base}`, packed),
  ]);
}

/** As `Promise.all`, but nothing is still running when it fails. */
async function all(promises) {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}
