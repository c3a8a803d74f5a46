import type { Health } from '../../api/stack.js';
import { quote } from '../../base/quote.js';
import { kvfsMounts, mountHolding, resolveMountPoint } from '../../fuse/mount-table.js';
import { probeMount, type Probe } from '../../fuse/probe.js';
import { syncedDirectoryHolding } from '../../sync/status.js';
import type { Invocation } from '../commands.js';
import { describeFailedSaves, unsavedCopies, unsavedDirectory } from '../failed-saves.js';
import { print } from '../print.js';
import { examineSync } from '../sync-status.js';

const CAUSES = {
  unmounted: 'no kvfs is mounted there, and none has synced to it. "kvfs status" lists the mounts',
  dead: 'its kvfs has ended. Mount again, or run "kvfs unmount"',
  hung: 'its kvfs does not answer',
  closed: 'this user may not read it',
};

interface Examined {
  state: Probe['state'];
  ready: boolean;
  line: string;
  report: object;
}

export async function run({ operand, settings }: Invocation): Promise<number> {
  if (operand !== '') {
    const mounted = await mountHolding(operand);
    const synced = mounted === undefined ? syncedDirectoryHolding(operand) : undefined;
    const { ready, line, report } = await (synced === undefined
      ? examine(mounted ?? (await resolveMountPoint(operand)))
      : examineSync(synced));
    await print(settings.json ? JSON.stringify(report, undefined, 2) : line);
    return ready ? 0 : 1;
  }
  const probed = await Promise.all([...kvfsMounts()].map(([path, { source }]) => examine(path, source)));
  const all = probed.filter(({ state }) => state !== 'unmounted');
  const lines = all.map(({ line }) => line).join('\n') || 'no kvfs is mounted';
  const reports = all.map(({ report }) => report);
  await print(settings.json ? JSON.stringify(reports, undefined, 2) : lines);
  // With an unset variable for its path, a probe must not pass because nothing is mounted.
  const own = all.filter(({ state }) => state !== 'closed');
  return own.length > 0 && own.every(({ ready }) => ready) ? 0 : 1;
}

async function examine(path: string, source?: string): Promise<Examined> {
  const probe = await probeMount(path);
  const status: Record<string, unknown> =
    probe.state === 'serving'
      ? probe.status
      : { health: { ready: false, state: probe.state, cause: CAUSES[probe.state] } };
  const { ready, state, cause } = status.health as Health;
  const failed = describeFailedSaves(status);
  const [failing, ...others] = (status.failingTemplates ?? []) as string[];
  const more = others.length > 0 ? ` and ${others.length} more` : '';
  const parts = [
    `${quote(path)}${source === undefined ? '' : ` (${quote(source).slice(1, -1)})`} is ${ready ? 'ready' : 'not ready'}`,
    failed && state === 'ok' ? '' : ` (${state})`,
    cause === undefined ? '' : `: ${cause}`,
    failed ? `${state === 'ok' ? ', but' : '; also,'} ${failed}` : '',
    failing === undefined ? '' : `. No updates reach ${quote(failing)}${more}: the log says why`,
    unsavedCopies(status) > 0 ? `. The unsaved copies are in ${quote(unsavedDirectory(path))}.` : '',
  ];
  const report = { path, mounted: probe.state !== 'unmounted', ...status };
  return { state: probe.state, ready, line: parts.join(''), report };
}
