import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findOnPath, output, ROOT, sh } from './processes.js';

export const CACHE = join(ROOT, '.cache');
const RELEASE = { base: 'https://releases.hashicorp.com', version: '1.8.7' };

/** `consul` from PATH, else from Debian 11, else from HashiCorp's releases. */
export async function findConsul() {
  const cached = join(CACHE, 'consul');
  const found = findOnPath('consul') ?? (existsSync(cached) && cached);
  if (found) return found;
  return fromDebian('consul').catch((debian) =>
    fromRelease(cached, RELEASE).catch((release) => {
      throw new Error(`cannot get Consul. Put it on PATH.\nDebian: ${debian.message}\nHashiCorp: ${release.message}`);
    }),
  );
}

export async function debianMirror() {
  // The field is known without a package list too, which a fresh machine may lack.
  const sources = await output('apt-get', ['indextargets', '--no-release-info', '--format', '$(REPO_URI)']);
  const mirror = sources.split('\n').find((uri) => /\/debian\/?$/.test(uri));
  if (!mirror) throw new Error('apt knows no Debian mirror');
  return mirror;
}

/** Runs `script` in `work`, where `apt` fetches from this machine's own mirror. The system's apt state is left alone. */
export async function withApt(script, work, { suite, types = ['deb'], env }) {
  for (const dir of ['lists/partial', 'cache/archives/partial']) mkdirSync(join(work, dir), { recursive: true });
  const source = `[signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${await debianMirror()} ${suite} main`;
  writeFileSync(join(work, 'sources.list'), types.map((type) => `${type} ${source}\n`).join(''));
  await sh(
    `apt() {
       apt-get -qq -o Dir::Etc::sourcelist="$PWD/sources.list" -o Dir::Etc::sourceparts=/dev/null \\
         -o Dir::State::lists="$PWD/lists" -o Dir::Cache="$PWD/cache" -o Acquire::Retries=3 "$@"
     }
     apt update; ${script}`,
    work,
    env,
  );
}

/** Unpacks a program of Debian, by default 11. */
export async function fromDebian(name, { pack = name, suite = 'bullseye' } = {}) {
  const target = join(CACHE, name);
  if (existsSync(target)) return target;
  const work = join(CACHE, `${name}-apt`);
  await withApt('apt download "$NAME"; dpkg-deb -x "$NAME"_*.deb .', work, { suite, env: { NAME: pack } });
  renameSync(join(work, 'usr/bin', name), target);
  rmSync(work, { recursive: true });
  return target;
}

export async function fromRelease(target, { base, version }) {
  const download = async (file) => {
    const response = await fetch(`${base}/consul/${version}/${file}`);
    if (!response.ok) throw new Error(`${response.url} gives ${response.status}`);
    return Buffer.from(await response.arrayBuffer());
  };
  const name = `consul_${version}_${process.platform}_${process.arch === 'x64' ? 'amd64' : process.arch}.zip`;
  const [archive, sums] = await Promise.all([download(name), download(`consul_${version}_SHA256SUMS`)]);
  const line = `${createHash('sha256').update(archive).digest('hex')}  ${name}`;
  if (!sums.toString().split('\n').includes(line)) throw new Error(`${name} does not match its checksum`);

  const work = `${target}-zip`;
  mkdirSync(work, { recursive: true });
  writeFileSync(join(work, name), archive);
  await output('unzip', ['-qo', name, 'consul'], { cwd: work });
  renameSync(join(work, 'consul'), target);
  rmSync(work, { recursive: true });
  return target;
}
