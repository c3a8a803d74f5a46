import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE, debianMirror } from '../../support/downloads.js';
import { NPM_ENV } from '../../support/npm.js';
import { output, sh } from '../../support/processes.js';

const RECIPE = `
  npm pack --silent "node-linux-$ARCH@$NODE" npm@10
  mkdir -p local/bin local/lib/node_modules/npm
  tar xf node-linux-*.tgz -C local --strip-components=1 package/bin/node
  tar xf npm-*.tgz -C local/lib/node_modules/npm --strip-components=1
  ln -s ../lib/node_modules/npm/bin/npm-cli.js local/bin/npm
  chmod +x local/bin/*
  unshare --mount mmdebstrap --quiet --variant=minbase --aptopt="$PWD/apt.conf" --dpkgopt=force-unsafe-io \\
    --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/locale/*' \\
    --customize-hook='sync-in local /usr/local' "$SUITE" base.tar "deb $MIRROR $SUITE main"`;

/**
 * Gives an archive that stands in for an image such as `node:22-bookworm-slim`, so that no image registry is needed:
 * a minimal Debian from this machine's mirror, with Node and npm in /usr/local from this machine's npm registry.
 */
export async function baseImage(name, work) {
  const [, NODE, SUITE] = /^node:(\d+)-(\w+)-slim$/.exec(name) ?? [];
  if (!NODE) throw new Error(`there is no stand-in for the image ${name}`);
  const MIRROR = await debianMirror();
  const proxies = (await output('apt-config', ['dump'])).match(/^Acquire::https?::Proxy.*$/gim) ?? [];
  const aptConfig = [...proxies, 'Acquire::Retries "3";', ''].join('\n');
  const key = createHash('sha256').update([RECIPE, name, MIRROR, aptConfig].join()).digest('hex').slice(0, 12);
  const archive = join(CACHE, 'system', `base-${key}.tar`);
  if (existsSync(archive)) return archive;

  mkdirSync(work);
  writeFileSync(join(work, 'apt.conf'), aptConfig);
  await sh(RECIPE, work, { ...NPM_ENV, NODE, SUITE, MIRROR, ARCH: process.arch, TMPDIR: work });
  mkdirSync(join(CACHE, 'system'), { recursive: true });
  for (const old of readdirSync(join(CACHE, 'system'))) if (old.startsWith('base-')) rmSync(join(CACHE, 'system', old));
  await output('mv', [join(work, 'base.tar'), `${archive}.part`]);
  renameSync(`${archive}.part`, archive);
  return archive;
}

/** Flags of `podman build` that lend a build this machine's network, CA certificates, npm registry and npm cache. */
export async function buildFlags(dir) {
  const setting = async (name) => (await output('npm', ['config', 'get', name], { env: NPM_ENV })).trim();
  const [registry, cache, cafile] = await Promise.all(['registry', 'cache', 'cafile'].map(setting));
  const bundle = '/etc/ssl/certs/ca-certificates.crt';
  const authorities = [bundle, process.env.NODE_EXTRA_CA_CERTS, cafile].filter((file) => file && existsSync(file));
  writeFileSync(join(dir, 'ca.crt'), authorities.map((file) => readFileSync(file, 'utf8')).join('\n'));
  const npmrc = {
    registry,
    cafile: bundle,
    'prefer-offline': true,
    audit: false,
    fund: false,
    'update-notifier': false,
  };
  const lines = Object.entries(npmrc).map(([name, value]) => `${name}=${value}\n`);
  writeFileSync(join(dir, 'npmrc'), lines.join(''));
  const volumes = [`${dir}/ca.crt:${bundle}:ro`, `${dir}/npmrc:/root/.npmrc:ro`, `${cache}:/root/.npm`];
  return ['--network=host', '--pull-never', ...volumes.map((volume) => `--volume=${volume}`)];
}
