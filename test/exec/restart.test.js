import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { useConsul } from '../support/fixtures.js';
import { linesOf, startPerl } from './support.js';

const isRunning = (pid) => {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
};

test('only a change of the variables restarts the command, and a bad state leaves it alone', async () => {
  const [consul, other] = [await useConsul({ a: '1' }), await useConsul({ b: '1' })];
  const started = await startPerl(
    [...consul.args(), '--restart', '--fail-if-empty', '--cache-ttl=250ms', `--env=B=${other.prefix}b`],
    '$SIG{TERM} = sub { print "stop"; exit 3 }; $SIG{HUP} = sub { print "reload" }; print "$ENV{A} $ENV{B}"',
  );
  const logs = (text) => expect.poll(() => started.stderr).toContain(text);
  const shows = (...lines) => expect.poll(() => linesOf(started)).toEqual(lines);

  started.child.kill('SIGHUP');
  await shows('1 1', 'reload');
  await consul.remove('a');
  await logs('--fail-if-empty');
  await consul.putAll({ a: '1', 'ld/preload': 'x' });
  await logs('key=ld/preload');
  await consul.put('a', 'hush\0');
  await logs('has a NUL');
  await consul.put('a', '2');
  await shows('1 1', 'reload', 'stop', '2 1');
  await other.remove('b');
  await logs('names for B does not exist');
  await other.put('b', '2');
  await shows('1 1', 'reload', 'stop', '2 1', 'stop', '2 2');

  const { code, stderr } = await started.stop();
  expect(code).toBe(3);
  expect(stderr.match(/changed=.*/g)).toEqual(['changed=A', 'changed=B']);
  expect(stderr).not.toContain('hush');
});

test('a command that ignores the signal is killed after the grace period, with what it has started', async () => {
  const consul = await useConsul({ a: '1' });
  const started = await startPerl(
    [...consul.args(), '--restart', '--restart-signal=SIGUSR1', '--restart-grace=200ms'],
    '$SIG{USR1} = "IGNORE"; $worker = fork; print "$$ $worker" if $worker',
  );
  await consul.put('a', '2');
  await expect.poll(() => linesOf(started)).toHaveLength(2);
  await expect.poll(() => linesOf(started)[0].split(' ').filter(isRunning)).toEqual([]);
  expect((await started.finish()).stderr).toContain('killing the command');
});

test('a worker that the command leaves behind is stopped before the next command starts', async () => {
  const consul = await useConsul({ a: '1' });
  const started = await startPerl(
    [...consul.args(), '--restart', '--restart-grace=1h'],
    'if (!fork) { $SIG{TERM} = sub { print "stop"; exit }; print $ENV{A} }',
  );
  await consul.put('a', '2');
  await expect.poll(() => linesOf(started)).toEqual(['1', 'stop', '2']);
  await started.finish();
});

test('a command that is told to stop during a restart does not come back', async () => {
  const consul = await useConsul({ a: '1' });
  const started = await startPerl(
    [...consul.args(), '--restart', '--restart-signal=hup', '--restart-grace=1h'],
    '$SIG{HUP} = sub { print "draining" }; $SIG{TERM} = sub { exit 5 }; print $ENV{A}',
  );
  await consul.put('a', '2');
  await expect.poll(() => linesOf(started)).toEqual(['1', 'draining']);
  started.child.kill('SIGTERM');
  await expect.poll(() => started.child.exitCode).toBe(5);
  expect(linesOf(started)).toEqual(['1', 'draining']);
});
