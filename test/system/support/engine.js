import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { makeTempDir, removeTempDir } from '../../support/kvfs.js';
import { output, run, start, trySh, until } from '../../support/processes.js';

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
  const node = start('unshare', ['--mount', 'sh', '-c', 'echo up; exec cat'], { input: null });
  await until(() => node.stdout || !node.isRunning());
  if (!node.isRunning()) throw new Error(`cannot make a mount namespace: ${(await node.ended).stderr}`);
  const engine = { dir, pid: node.child.pid, cgroup: basename(dir) };
  return {
    engine,
    async stop() {
      await podmanOf(engine).run(['rm', '--all', '--force', '--time=0']);
      await node.stop();
      // podman leaves the parent of its containers' cgroups.
      await trySh(`find /sys/fs/cgroup/{,*/}${engine.cgroup} -depth -type d -delete`);
      await removeTempDir(dir);
    },
  };
}

export function podmanOf({ dir, pid, cgroup }) {
  const env = {
    CONTAINERS_CONF: join(dir, 'containers.conf'),
    CONTAINERS_STORAGE_CONF: join(dir, 'storage.conf'),
    CONTAINERS_REGISTRIES_CONF: join(dir, 'registries.conf'),
    TMPDIR: join(dir, 'tmp'),
    HOME: dir,
  };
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
