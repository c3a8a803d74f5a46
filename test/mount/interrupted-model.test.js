// Each way of saving is cut off at a random point. Every request passes a proxy, so no state of the store goes unseen.
import fc from 'fast-check';
import { expect } from 'vitest';
import { testOf } from '../support/drivers.js';
import { tempDir } from '../support/fixtures.js';
import { sh, start, until } from '../support/processes.js';
import { runs } from '../support/property.js';
import { consulWrites } from '../support/proxy.js';
import { answerLate, mountWatched } from '../support/slow-store.js';

const OLD = 'old line\n'.repeat(3000);
const NEW = OLD.replaceAll('old', 'new');
const VIM = 'vim -u NONE -i NONE -N -es --cmd "set backupskip= writebackup backupcopy=$1" -c %s/old/new/ -c wq k';

/** Each turns `k` into the bytes of `$NEW`. */
const WAYS = {
  'a redirection': 'cat "$NEW" > k',
  'a redirection in dash': `sh -c 'dd if="$NEW" bs=512 status=none > k; true'`,
  'a script': `{ head -n 1000 "$NEW"; echo aside >&2; tail -n +1001 "$NEW" | dd bs=512 status=none; } > k`,
  'a write in place': 'dd if="$NEW" of=k bs=512 conv=notrunc status=none',
  cp: 'cp "$NEW" k',
  'cp -b': 'cp -b "$NEW" k',
  install: 'install -m 600 "$NEW" k',
  'mv from another filesystem': 'cp "$NEW" "$NEW.$$"; mv "$NEW.$$" k',
  'tar x': 'tar xf "$NEW.tar"',
  'sed -i': 'sed -i s/old/new/ k',
  'sed -i.bak': 'sed -i.bak s/old/new/ k',
  rsync: 'rsync -I "$NEW" k',
  'a temporary file': 'dd if="$NEW" bs=512 status=none > k.tmp && mv k.tmp k',
  'vim in place': `set yes; ${VIM}`,
  'vim with a rename': `set no; ${VIM}`,
};
const COUNT = Object.keys(WAYS).length;

async function prepare() {
  const spare = tempDir();
  await sh('printf %s "$VALUE" > k; tar cf k.tar k', spare, { VALUE: NEW });
  return { NEW: `${spare}/k` };
}

/** Starts every way in a directory of its own, and calls `cut` on each once it has made some share of its calls. */
async function saveAndCut({ consul, mount }, env, round, shares, totals, cut) {
  const dirs = Object.keys(WAYS).map((_, n) => `${round}-${n}`);
  for (const dir of dirs) await consul.put(`${dir}/k`, OLD, 'flags=42');
  for (const dir of dirs) await until(async () => (await mount.trySh(`test -e ${dir}/k`)).code === 0);
  const calls = dirs.map(() => 0);
  const writers = Object.values(WAYS).map((way, n) =>
    start('bash', ['-c', way], { cwd: mount.path(dirs[n]), env, detached: true }),
  );
  const isCut = new Set();
  const count = (text) => {
    for (const [, n] of text.matchAll(
      new RegExp(`operation=(?!lookup|getattr|forget)\\w+ path="?/${round}-(\\d+)/`, 'g'),
    )) {
      if (++calls[n] <= (totals?.[n] ?? Infinity) * shares[n] || isCut.has(writers[n]) || !writers[n].isRunning())
        continue;
      isCut.add(writers[n]);
      cut(writers[n], n);
    }
  };
  mount.child.stderr.on('data', count);
  await until(() => writers.every((writer) => isCut.has(writer) || !writer.isRunning()));
  mount.child.stderr.off('data', count);
  return { writers, calls };
}

function signalGroup({ child }, signal) {
  try {
    process.kill(-child.pid, signal);
  } catch {
    // It has just ended.
  }
}

/** Gives how many keys still have the old value. */
async function expectWholeValues({ consul, proxy }) {
  const describe = (key) => `${key} (${Object.keys(WAYS)[/-(\d+)\//.exec(key.slice(consul.prefix.length))[1]]})`;
  for (const { Verb, Key, Value = '', Flags } of proxy.requests.flatMap(consulWrites)) {
    const value = Buffer.from(Value, 'base64').toString();
    if (Key.endsWith('/k')) expect([Verb, [OLD, NEW].includes(value), Flags], describe(Key)).toEqual(['cas', true, 42]);
    // A temporary file or a backup that was left behind whole is stored, as a disk would keep it.
    else if (Verb === 'cas') expect([OLD, NEW].includes(value), describe(Key)).toBe(true);
  }
  return Object.entries(await consul.all()).filter(([key, value]) => key.endsWith('/k') && value === OLD).length;
}

const plans = (count) =>
  fc.sample(
    fc.array(
      fc.nat(999).map((n) => n / 1000),
      { minLength: COUNT, maxLength: COUNT },
    ),
    { ...runs(count), unbiased: true },
  );

/** An undisturbed round, which tells how many calls each way makes. */
async function measure(env) {
  const watched = await mountWatched({}, ['--debug']);
  const { writers, calls } = await saveAndCut(watched, env, 0, Array(COUNT).fill(1));
  expect((await Promise.all(writers.map(({ ended }) => ended))).map(({ code }) => code)).toEqual(Array(COUNT).fill(0));
  await watched.mount.stop();
  expect(await expectWholeValues(watched)).toBe(0);
  return calls;
}

testOf('callers')('a save that is cut off leaves the old value or the whole new one', { timeout: 0 }, async () => {
  const env = await prepare();
  const totals = await measure(env);
  const tally = { 'writer killed': [0, 0], 'kvfs stopped': [0, 0], 'kvfs killed': [0, 0] };
  const note = async (what, watched) => {
    tally[what] = [tally[what][0] + COUNT, tally[what][1] + (await expectWholeValues(watched))];
  };
  const begin = async () => {
    const watched = await mountWatched({}, ['--debug']);
    answerLate(watched.proxy, 40);
    return watched;
  };

  for (const shares of plans(3)) {
    const watched = await begin();
    const kill = (writer, n) => signalGroup(writer, (shares[n] * 1000) % 2 < 1 ? 'SIGKILL' : 'SIGTERM');
    const { writers } = await saveAndCut(watched, env, 1, shares, totals, kill);
    await Promise.all(writers.map(({ ended }) => ended));
    await watched.mount.stop();
    await note('writer killed', watched);
  }
  for (const [round, shares] of plans(2).entries()) {
    const watched = await begin();
    const { writers } = await saveAndCut(watched, env, 1, shares, totals, (writer) => signalGroup(writer, 'SIGSTOP'));
    await watched.mount.stop(round % 2 ? 'SIGKILL' : 'SIGTERM');
    for (const writer of writers) signalGroup(writer, 'SIGKILL');
    await note(round % 2 ? 'kvfs killed' : 'kvfs stopped', watched);
  }
  console.log('saves cut off, and old values kept:', JSON.stringify(tally));
  for (const [, kept] of Object.values(tally)) expect(kept).toBeGreaterThan(0);
});
