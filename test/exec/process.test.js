import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { stopAtEnd, tempFile } from '../support/fixtures.js';
import { kvfs, KVFS, startKvfs } from '../support/kvfs.js';
import { inSandbox, IS_ROOT } from '../support/namespaces.js';
import { run, shellWord, start, startOnTerminal, trySh } from '../support/processes.js';
import { linesOf, perl, startPerl } from './support.js';

const SAMPLES = ['--backend', 'memory', '--prefix', 'app'];
const EXEC = [...KVFS, 'exec', ...SAMPLES, '--'];
const line = (words) => words.map(shellWord).join(' ');

test("arguments and stdin arrive as they were given, and the exit code is the command's", async () => {
  const words = ['--help', '--token=x', '--', '', '$HOME *', '~', '-o', '--version', '1e3', 'é\n'];
  const script = 'printf "%s|" "$@"; cat; exit 42';
  const result = await kvfs(['exec', ...SAMPLES, '--', 'sh', '-c', script, 'sh', ...words], { input: 'typed' });
  expect(result).toMatchObject({ code: 42, stdout: `${words.join('|')}|typed` });
});

test('an argument that Node would alter is refused', async () => {
  expect(await trySh(`${line(EXEC)} echo $'caf\\xe9'`)).toMatchObject({ code: 2, stdout: '' });
});

test('a command that cannot start, or is killed, gives the code that a shell would', async () => {
  const commands = [['no-such-program'], [tempFile('', 0o644)], ['sh', '-c', 'kill -KILL $$']];
  const results = await Promise.all(commands.map((command) => kvfs(['exec', ...SAMPLES, '--', ...command])));
  expect(results.map(({ code }) => code)).toEqual([127, 126, 137]);
  expect(results[0].stderr).toContain('cannot run "no-such-program"');
});

test('a signal arrives once, whether it is sent to kvfs or to its whole group', async () => {
  const names = ['HUP', 'INT', 'QUIT', 'TERM', 'USR1', 'USR2'];
  const program = `$SIG{$_} = sub { print shift } for qw(${names.join(' ')} ALRM); print "ready"`;
  const started = await startPerl(SAMPLES, program, { detached: true });
  const { pid } = started.child;
  const expected = ['ready'];
  // kvfs passes signals on in order, so a second copy would come before the ALRM.
  for (const name of names) {
    for (const [target, signal] of [-pid, pid].flatMap((target) => [
      [target, name],
      [pid, 'ALRM'],
    ])) {
      process.kill(target, `SIG${signal}`);
      expected.push(signal);
      await expect.poll(() => linesOf(started)).toEqual(expected);
    }
  }
  expect((await started.finish()).code).toBe(0);
});

test('signals are passed on where there is no cat', async () => {
  const script = 'trap "exit 7" TERM; kill -TERM $PPID; while sleep 0.05; do :; done';
  const [program, ...args] = inSandbox('mount --bind /dev/null /bin/cat', [...EXEC, 'sh', '-c', script]);
  expect((await stopAtEnd(start(program, args)).ended).code).toBe(7);
});

test('a signal before the command has started ends kvfs, and runs nothing', async () => {
  const started = stopAtEnd(
    startKvfs(['exec', '--address=unix:///proc/no-consul', '--prefix=app', '--wait', '--', 'echo', 'ran']),
  );
  await expect.poll(() => started.stderr).toContain('will keep trying');
  expect(await started.stop('SIGTERM')).toMatchObject({ code: 143, stdout: '' });
});

test('on a terminal the command has the keyboard, the window size and job control', async () => {
  const program = `$SIG{INT} = sub { print "INT ", ++$count }; $SIG{WINCH} = sub { print "size ", \`stty size\` };
    $SIG{USR1} = sub { print "USR1 after $count" }; $SIG{USR2} = sub { kill TSTP => $$ };
    print "ready ", getppid, " ", readlink "/proc/self/fd/0"`;
  const script = tempFile(`exec ${line([...EXEC, ...perl(program)])}`);
  const terminal = stopAtEnd(startOnTerminal(['bash', '--norc'], { env: { PS1: 'prompt> ' } }));
  let seen = 0;
  async function after(action, pattern) {
    await (typeof action === 'string' ? terminal.type(action) : action());
    await expect.poll(() => terminal.stdout.slice(seen)).toMatch(pattern);
    const match = pattern.exec(terminal.stdout.slice(seen));
    seen += match.index + match[0].length;
    return match;
  }
  await after('', /prompt> /);
  const [, pid, device] = await after(`sh ${script}\r`, /ready (\d+) (\S+)\r/);
  const signal = (name) => () => process.kill(Number(pid), name);
  const isRunning = () => expect.poll(() => readFileSync(`/proc/${pid}/stat`, 'utf8')).not.toMatch(/\) T /);

  await after('\x03', /INT 1/);
  await after(signal('SIGUSR1'), /USR1 after 1/);
  await after(signal('SIGINT'), /INT 2/);
  await after(() => run('stty', ['-F', device, 'rows', '33']), /size 33 /);
  // A program that reads the keys itself stops only itself.
  for (const suspend of [signal('SIGTSTP'), '\x1a', signal('SIGUSR2')]) {
    await after(suspend, /Stopped[^]*prompt> /);
    terminal.type('fg\r');
    await isRunning();
    await after('hello\r', /read hello/);
  }
  await after('\x04', /prompt> /);
  await after('echo "code $?"\r', /code 0/);

  const loop = tempFile(`for i in 1 2; do ${line([...EXEC, ...perl('print "round @ARGV"')])} $i; done`);
  await after(`bash ${loop}\r`, /round 1/);
  expect((await after('\x03', /prompt> |round 2/))[0]).toBe('prompt> ');
});

test('as PID 1 it collects orphans, and passes SIGTERM on', async () => {
  const script = `orphan=$(sleep 0.1 >/dev/null & echo $!)
    while [ -e /proc/$orphan ]; do sleep 0.05; done
    trap 'exit 7' TERM; echo "parent $PPID"; kill -TERM 1; while sleep 0.05; do :; done`;
  const flags = [IS_ROOT ? '-pf' : '-rpf', '--mount-proc', '--kill-child'];
  const started = stopAtEnd(start('unshare', [...flags, ...EXEC, 'sh', '-c', script]));
  await expect.poll(() => started.stdout).toBe('parent 1\n');
  expect((await started.ended).code).toBe(7);
});
