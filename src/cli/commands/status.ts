import type { Health } from '../../api/stack.js';
import { quote } from '../../base/quote.js';
import { resolveMountPoint } from '../../fuse/mount-table.js';
import { probeMount } from '../../fuse/probe.js';
import type { Invocation } from '../commands.js';

const CAUSES = {
  unmounted: 'no kvfs is mounted there',
  dead: 'its kvfs has ended. Mount again, or run "kvfs unmount"',
  hung: 'its kvfs does not answer',
  closed: 'this user may not read it',
};

export async function run({ operand, settings }: Invocation): Promise<number> {
  const path = await resolveMountPoint(operand);
  const probe = await probeMount(path);
  const status =
    probe.state === 'serving'
      ? probe.status
      : { health: { ready: false, state: probe.state, cause: CAUSES[probe.state] } };
  const { ready, state, cause } = status.health as Health;
  const line = `${quote(path)} is ${ready ? 'ready' : 'not ready'} (${state})${cause === undefined ? '' : `: ${cause}`}`;
  const report = { path, mounted: probe.state !== 'unmounted', ...status };
  process.stdout.write(`${settings.json ? JSON.stringify(report, undefined, 2) : line}\n`);
  return ready ? 0 : 1;
}
