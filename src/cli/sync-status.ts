import { quote } from '../base/quote.js';
import type { SyncHealth } from '../sync/freshness.js';
import { probeSync } from '../sync/status.js';

const CAUSES = {
  stopped: 'no kvfs sync is running there, so its files get no updates',
  hung: 'its kvfs does not answer',
  closed: 'this user may not ask its kvfs',
};

interface SyncStatus {
  health: Omit<SyncHealth, 'state'> & { state: string };
  pid?: number;
  lastSyncAt?: string;
  failingKeys?: string[];
}

/** What `kvfs status` says about a synced directory. */
export async function examineSync(path: string): Promise<{ ready: boolean; line: string; report: object }> {
  const probe = await probeSync(path);
  const status: SyncStatus =
    probe.state === 'serving'
      ? (probe.status as unknown as SyncStatus)
      : { health: { ready: false, state: probe.state, cause: CAUSES[probe.state] }, lastSyncAt: probe.lastSyncAt };
  const { health, pid, lastSyncAt, failingKeys = [] } = status;
  const [failing, ...others] = failingKeys;
  const sentences = [
    `${quote(path)} is ${health.ready ? 'ready' : 'not ready'} (${health.state})${health.cause ? `: ${health.cause}` : ''}`,
    lastSyncAt && `Last synced at ${lastSyncAt}${pid === undefined ? '' : `, by process ${pid}`}`,
    failing !== undefined &&
      `No updates reach ${quote(failing)}${others.length > 0 ? ` and ${others.length} more` : ''}: the log says why`,
  ];
  const line = sentences.flatMap((sentence) => (sentence ? sentence.replace(/\.?$/, '.') : [])).join(' ');
  return { ready: health.ready, line, report: { path, mounted: false, synced: true, ...status } };
}
