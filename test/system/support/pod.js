import { inject, onTestFinished } from 'vitest';
import { tempDir } from '../../support/fixtures.js';
import { send } from '../../support/http.js';
import { freePorts, shellWord, until } from '../../support/processes.js';
import { podmanOf } from './engine.js';

const PROPAGATION = { Bidirectional: 'rshared', HostToContainer: 'rslave' };

/**
 * Plays the kubelet for one pod, with podman: each container gets the user, privileges, limits and volumes of its
 * manifest. `podman kube play` knows neither native sidecars nor projected volumes. The pod has this machine's network.
 */
export async function runPod(pod, { token, env }) {
  const podman = podmanOf(inject('engine'));
  const [volumes, [port], containers] = [tempDir(), await freePorts(1), []];
  const { fsGroup } = pod.securityContext ?? {};
  const makeVolume = ({ name, emptyDir }) => `
    mkdir ${name}
    mount --make-shared -t tmpfs -o size=${emptyDir?.sizeLimit.slice(0, -1) ?? '1M'},mode=${fsGroup ? `2777,gid=${fsGroup}` : 777} none ${name}
    ${emptyDir ? '' : `printf %s ${shellWord(token)} > ${name}/token`}`;
  await podman.sh(`cd ${volumes}\n${pod.volumes.map(makeVolume).join('\n')}`);
  onTestFinished(async () => {
    await podman.run(['rm', '--force', '--time=0', ...containers]);
    await podman.sh(`umount --lazy ${volumes}/*`);
  });

  async function launch({ securityContext: security, volumeMounts, resources }, rest) {
    const bind = ({ name, mountPath, readOnly, mountPropagation }) =>
      `--volume=${volumes}/${name}:${mountPath}:${readOnly ? 'ro' : 'rw'},${PROPAGATION[mountPropagation] ?? 'rprivate'}`;
    const flags = [
      '--network=host',
      `--user=${security.runAsUser}:${security.runAsGroup ?? 0}`,
      `--memory=${resources.limits.memory.slice(0, -1)}`,
      fsGroup && `--group-add=${fsGroup}`,
      security.privileged && '--privileged',
      security.readOnlyRootFilesystem && ['--read-only', '--read-only-tmpfs=false'],
      security.allowPrivilegeEscalation === false && '--security-opt=no-new-privileges',
      security.capabilities?.drop.map((name) => `--cap-drop=${name}`),
      volumeMounts.map(bind),
    ];
    containers.push(await podman.launch([...flags.flat().filter(Boolean), ...rest]));
    return containers.at(-1);
  }

  const [sidecar] = pod.initContainers;
  const variables = Object.fromEntries(sidecar.env.map(({ name, value }) => [name, value]));
  Object.assign(variables, env, { KVFS_METRICS_ADDRESS: `127.0.0.1:${port}` });
  const probe = async (kind) =>
    (await send(`http://127.0.0.1:${port}`, sidecar[kind].httpGet.path, { agent: false }).catch(() => {}))?.status ===
    200;

  return {
    probe,
    nodeMounts: async () =>
      (await podman.sh('cat /proc/self/mounts'))
        .split('\n')
        .filter((line) => line.includes(volumes) && /fuse/.test(line)),

    /** Starts the sidecar, and waits until its startup probe passes or it ends. */
    async startSidecar() {
      const flags = Object.entries(variables).map(([name, value]) => `--env=${name}=${value}`);
      const id = await launch(sidecar, [...flags, 'kvfs', ...sidecar.args]);
      let code;
      const ended = podman.wait(id).then(
        (given) => (code = given),
        () => (code = 'removed'),
      );
      await until(() => code !== undefined || probe('startupProbe'), 'the sidecar', 120_000);
      return {
        code,
        logs: () => podman.logs(id),
        signal: (name) => podman.output(['kill', `--signal=${name}`, id]).then(() => ended),
      };
    },

    /** Starts the app's container, and gives a way to run commands in it. Any image with a shell will do. */
    async startApp() {
      const id = await launch(pod.containers[0], ['--entrypoint=sleep', 'kvfs', 'infinity']);
      return async (script) => {
        const { stdout, stderr } = await podman.run(['exec', id, 'sh', '-c', script]);
        return stdout + stderr;
      };
    },
  };
}
