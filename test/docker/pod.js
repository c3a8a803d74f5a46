import { readFileSync, realpathSync } from 'node:fs';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { send } from '../support/http.js';
import { inSandbox } from '../support/namespaces.js';
import { freePorts, ROOT, shellWord, start, until } from '../support/processes.js';
import { ENTRYPOINT } from './manifests.js';

const launch = ([program, ...args], options) => stopAtEnd(start(program, args, options));

/** Starts a command that stands still, so that others can enter its namespaces. */
async function idle(wrap) {
  const started = launch(wrap(['sh', '-c', 'echo up; exec cat']), { input: null });
  await until(() => started.stdout || !started.isRunning());
  if (!started.isRunning()) throw new Error((await started.ended).stderr);
  return started;
}

/** Shell commands that give a container a root of its own: this machine's programs, with kvfs and Node at /opt. */
function imageAt(root, privileged) {
  const devices = ['null c 1 3', 'urandom c 1 9', ...(privileged ? ['fuse c 10 229'] : [])];
  return `mount -t tmpfs -o mode=755 none ${root}; cd ${root}; mkdir -p dev proc opt/kvfs opt/bin
    for dir in bin sbin lib lib64 usr etc; do mkdir $dir; mount --rbind /$dir $dir; done
    ${devices.map((device) => `mknod -m 666 dev/${device}`).join('\n')}
    mount --bind ${shellWord(ROOT)} opt/kvfs; ln -s ../kvfs/bin/kvfs.js opt/bin/kvfs
    touch opt/bin/node; mount --bind ${shellWord(realpathSync(process.execPath))} opt/bin/node
    mount -t proc none proc`;
}

/**
 * Plays a node and its kubelet for one pod. Each container has its own root, mount namespace and PID namespace, and the
 * volumes, propagation, user and capabilities that the manifest gives it. They share this machine's network.
 */
export async function simulatePod(pod, { token, env }) {
  const [volumes, root, [port]] = [tempDir(), tempDir(), await freePorts(1)];
  const { fsGroup } = pod.securityContext ?? {};
  const makeVolume = ({ name, emptyDir }) =>
    `mkdir ${name}; mount --make-shared -t tmpfs -o mode=${fsGroup ? `2777,gid=${fsGroup}` : 777} none ${name}
     ${emptyDir ? '' : `printf %s ${shellWord(token)} > ${name}/token`}`;
  const node = await idle((command) => inSandbox(`cd ${volumes}\n${pod.volumes.map(makeVolume).join('\n')}`, command));

  const asUser = (uid, groups) => [
    ...['setpriv', `--reuid=${uid}`, `--regid=${uid}`, '--no-new-privs', '--bounding-set=-all', '--inh-caps=-all'],
    // A change of user would clear the signal with which `unshare` takes the container along.
    '--pdeathsig=keep',
    groups ? `--groups=${groups}` : '--clear-groups',
  ];
  function inContainer({ volumeMounts, securityContext: { privileged, runAsUser } }, command) {
    const bind = ({ name, mountPath, readOnly, mountPropagation }) => {
      const sharing = { Bidirectional: 'rshared', HostToContainer: 'rslave' }[mountPropagation] ?? 'rprivate';
      return `mkdir -p .${mountPath}; mount --rbind ${volumes}/${name} .${mountPath}; mount --make-${sharing} .${mountPath}
        ${readOnly ? `mount -o remount,bind,ro .${mountPath}` : ''}`;
    };
    const prepare = [imageAt(root, privileged), ...volumeMounts.map(bind), 'mount -o remount,bind,ro .'].join('\n');
    const user = privileged ? [] : asUser(runAsUser, fsGroup);
    const contained = ['chroot', '.', 'env', 'PATH=/opt/bin:/usr/bin:/bin', ...user, ...command];
    const [unshare, ...rest] = inSandbox(prepare, contained, 'unchanged');
    return ['nsenter', '-m', '-t', String(node.child.pid), unshare, '-pf', '--kill-child', ...rest];
  }
  const firstProcess = ({ child: { pid } }) => Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));

  const [sidecar] = pod.initContainers;
  const variables = Object.fromEntries(sidecar.env.map(({ name, value }) => [name, value]));
  /** Sends one of the sidecar's probes. Its port, if that is where kvfs was told to listen, stands for a free one. */
  const probe = async (kind) => {
    const { path, port: wanted } = sidecar[kind].httpGet;
    if (variables.KVFS_METRICS_ADDRESS !== `:${wanted}`) throw new Error(`nothing listens at port ${wanted}`);
    return (await send(`http://127.0.0.1:${port}`, path, { agent: false }).catch(() => undefined))?.status === 200;
  };

  return {
    probe,
    nodeMounts: () =>
      readFileSync(`/proc/${node.child.pid}/mounts`, 'utf8')
        .split('\n')
        .filter((line) => line.includes(volumes) && line.includes('fuse')),

    /** Starts the sidecar, and waits until its startup probe passes or it ends. */
    async startSidecar() {
      const started = launch(inContainer(sidecar, [...ENTRYPOINT, ...sidecar.args]), {
        env: { ...variables, ...env, KVFS_METRICS_ADDRESS: `127.0.0.1:${port}` },
      });
      await until(async () => !started.isRunning() || probe('startupProbe'));
      return Object.assign(started, { signal: (name) => (process.kill(firstProcess(started), name), started.ended) });
    },

    /** Starts the app's container, which stays for the whole test. Gives a way to run commands in it. */
    async startApp() {
      const [app] = pod.containers;
      const pid = firstProcess(await idle((command) => inContainer(app, command)));
      return async (command, uid = undefined) => {
        const user = uid ? asUser(uid) : asUser(app.securityContext.runAsUser, fsGroup);
        const { stdout, stderr } = await launch(['nsenter', '-m', '-r', '-t', String(pid), ...user, ...command]).ended;
        return stdout + stderr;
      };
    },
  };
}
