import { inject, onTestFinished } from 'vitest';
import { until } from '../../support/processes.js';
import { podmanOf } from './engine.js';

/**
 * The machine has no network but its loopback. This unit relays Consul's usual port to the test's own Consul. It is
 * ordered as a network manager is, so at shutdown the store is out of reach for whatever has not finished by then.
 */
const NETWORK = `
  cat > /etc/systemd/system/store.socket <<END
[Unit]
Before=network.target
ConditionPathExists=!/etc/outage
[Socket]
ListenStream=127.0.0.1:8500
END
  cat > /etc/systemd/system/store.service <<END
[Unit]
Before=network.target
After=store.socket
BindsTo=store.socket
Wants=network.target
[Service]
ExecStart=/lib/systemd/systemd-socket-proxyd /store/consul.sock
[Install]
WantedBy=multi-user.target
END
  systemctl --quiet enable store.service`;

/** Boots systemd as PID 1 of a container. `storeDir` holds `consul.sock`. */
export async function bootMachine(storeDir) {
  const podman = podmanOf(inject('engine'));
  const id = await podman.launch([
    ...['--systemd=always', '--network=none', '--cap-add=SYS_ADMIN,SYS_PTRACE,MKNOD', '--device=/dev/fuse'],
    ...['--security-opt=apparmor=unconfined', `--volume=${storeDir}:/store`, 'machine'],
  ]);
  const exec = (script) => ['exec', id, 'bash', '-euo', 'pipefail', '-c', script];
  const machine = {
    /** Runs a script that must succeed, and gives its output. */
    sh: (script) => podman.output(exec(script)),
    trySh: (script) => podman.run(exec(script)),
    /** Gives the states of units, such as `active inactive`. */
    states: async (...units) =>
      (await machine.trySh(`systemctl is-active ${units.join(' ')}`)).stdout.trim().replaceAll('\n', ' '),
    /** Runs a script that ends in `systemctl poweroff`, which may take its shell away. */
    async shutDown(script = '') {
      await machine.trySh(`${script}\nsystemctl poweroff`);
      await podman.wait(id);
    },
    /** With `outage` the store cannot be reached until `endOutage`. */
    async reboot({ outage = false } = {}) {
      await machine.shutDown(outage ? 'touch /etc/outage' : '');
      await machine.powerOn();
    },
    async powerOn() {
      await podman.output(['start', id]);
      await booted();
    },
    endOutage: () => machine.sh('rm /etc/outage; systemctl start store.socket store.service'),
  };
  const booted = () => until(async () => (await machine.states('basic.target')) === 'active', 'the boot', 120_000);
  onTestFinished(async ({ task }) => {
    if (task.result?.state === 'fail') console.log((await machine.trySh('journalctl -n 150 -o short-precise')).stdout);
    await podman.remove(id);
  });
  await booted();
  await machine.sh(`${NETWORK}; systemctl daemon-reload; systemctl start store.service`);
  return machine;
}
