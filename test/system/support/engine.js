import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { makeTempDir } from '../../support/kvfs.js';
import { output, run, start, until } from '../../support/processes.js';

/** These settings let podman run on a machine that has no systemd of its own, and cannot raise its limits. */
const containersConf = (dir) => `
[containers]
default_ulimits = []
log_driver = "k8s-file"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
lock_type = "file"
tmp_dir = "${dir}/state"
image_copy_tmp_dir = "${dir}/tmp"
[network]
network_config_dir = "${dir}/networks"
`;
const storageConf = (dir) => `[storage]\ndriver = "overlay"\ngraphroot = "${dir}/images"\nrunroot = "${dir}/run"\n`;

const environmentOf = (dir) => ({
  CONTAINERS_CONF: join(dir, 'containers.conf'),
  CONTAINERS_STORAGE_CONF: join(dir, 'storage.conf'),
  CONTAINERS_REGISTRIES_CONF: join(dir, 'registries.conf'),
  TMPDIR: join(dir, 'tmp'),
  HOME: dir,
});

/** Holds the mount namespace, and cleans up when its input ends. That is also when the tests are interrupted or killed. */
const NODE = `
  unshare --mount sh -c 'echo $$; cat; podman rm --all --force --time=0 > /dev/null 2>&1'
  find /sys/fs/cgroup/{,*/}"$CGROUP" -depth -type d -delete 2> /dev/null
  rm -rf --one-file-system "$DIR"`;

/**
 * Starts a podman that shares no image, container or mount with the machine's own. Its mount namespace plays the node.
 * `engine` is plain data, for `podmanOf`.
 */
export async function startEngine() {
  const dir = makeTempDir();
  mkdirSync(join(dir, 'tmp'));
  writeFileSync(join(dir, 'containers.conf'), containersConf(dir));
  writeFileSync(join(dir, 'storage.conf'), storageConf(dir));
  writeFileSync(join(dir, 'registries.conf'), '');
  const cgroup = basename(dir);
  const env = { ...environmentOf(dir), DIR: dir, CGROUP: cgroup };
  const node = start('bash', ['-c', NODE], { env, input: null, detached: true });
  await until(() => node.stdout || !node.isRunning());
  if (!node.isRunning()) throw new Error(`cannot make a mount namespace: ${(await node.ended).stderr}`);
  return {
    engine: { dir, pid: Number(node.stdout), cgroup },
    async stop() {
      node.child.stdin.end();
      const { code, stderr } = await node.ended;
      if (code !== 0) throw new Error(`cannot remove ${dir}: ${stderr}`);
    },
  };
}

export function podmanOf({ dir, pid, cgroup }) {
  const env = environmentOf(dir);
  const onNode = (command) => ['--mount', '--target', String(pid), ...command];
  const podman = {
    run: (args, more) => run('nsenter', onNode(['podman', ...args]), { env: { ...env, ...more } }),
    output: (args, more) => output('nsenter', onNode(['podman', ...args]), { env: { ...env, ...more } }),
    /** Runs a script on the node. */
    sh: (script) => output('nsenter', onNode(['sh', '-ec', script])),
    build: (args) => podman.output(['build', `--cgroup-parent=/${cgroup}`, ...args]),
    /** Starts a container, and gives its ID. */
    async launch(args, more) {
      const flags = ['--detach', '--pull=never', '--http-proxy=false', `--cgroup-parent=/${cgroup}`];
      return (await podman.output(['run', ...flags, ...args], more)).trim();
    },
    remove: (id) => podman.output(['rm', '--force', '--time=0', id]),
    /** Gives the exit code, once the container has ended. */
    wait: async (id) => Number(await podman.output(['wait', id])),
    async logs(id) {
      const { stdout, stderr } = await podman.run(['logs', id]);
      return stdout + stderr;
    },
  };
  return podman;
}
