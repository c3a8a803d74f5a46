// Makes a fresh clone ready: system packages, npm packages, the build. With --tests or --system, also what those tests need.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Programs, and the Debian packages that have them. */
const FOR_MOUNTING = { fusermount: 'fuse3' };
const FOR_TESTS = {
  emacs: 'emacs-nox',
  fish: 'fish',
  getfattr: 'attr',
  git: 'git',
  inotifywait: 'inotify-tools',
  nano: 'nano',
  openssl: 'openssl',
  patch: 'patch',
  perl: 'perl',
  rsync: 'rsync',
  script: 'bsdutils',
  strace: 'strace',
  tini: 'tini',
  unshare: 'util-linux',
  unzip: 'unzip',
  vim: 'vim',
  zip: 'zip',
  zsh: 'zsh',
};
const FOR_SYSTEM_TESTS = {
  go: 'golang-go',
  mmdebstrap: 'mmdebstrap',
  podman: 'podman',
  runc: 'runc',
  unshare: 'util-linux',
};

function run(program, ...args) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const { status } = spawnSync(program, args, { cwd: ROOT, stdio: 'inherit', env });
  if (status !== 0) stop(`"${[program, ...args].join(' ')}" failed.`);
}

function stop(message) {
  console.error(`setup: ${message}`);
  process.exit(1);
}

function isInstalled(program) {
  return process.env.PATH.split(delimiter).some((dir) => existsSync(join(dir, program)));
}

function installSystemPackages(needs) {
  const missing = Object.entries(needs).flatMap(([program, name]) => (isInstalled(program) ? [] : name));
  if (missing.length === 0) return;
  if (!isInstalled('apt-get')) stop(`install your system's packages for: ${missing.join(' ')}`);
  if (process.getuid() !== 0) stop(`some packages are missing. Run:\n  sudo apt-get install ${missing.join(' ')}`);
  // One broken source must not keep the others from being used.
  spawnSync('apt-get', ['update', '-qq'], { stdio: 'inherit' });
  run('apt-get', 'install', '-qq', '--no-install-recommends', ...missing);
}

function installNodePackages() {
  const stamp = join(ROOT, 'node_modules', '.kvfs-lock');
  const lock = createHash('sha256')
    .update(readFileSync(join(ROOT, 'package-lock.json')))
    .digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  // fuse-native's script would compile where the system lacks libfuse 2. kvfs loads the copy that it ships instead.
  run('npm', 'ci', '--ignore-scripts', '--include=dev');
  writeFileSync(stamp, lock);
}

installSystemPackages({
  ...FOR_MOUNTING,
  ...(process.argv.some((arg) => arg === '--tests' || arg === '--system') && FOR_TESTS),
  ...(process.argv.includes('--system') && FOR_SYSTEM_TESTS),
});
installNodePackages();
run('npm', 'run', '--silent', 'build');
