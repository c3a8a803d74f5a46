import { expect } from 'vitest';
import { stopAtEnd } from '../support/fixtures.js';
import { kvfs, startKvfs } from '../support/kvfs.js';

/** Runs `env` under kvfs, and adds the `variables` that it saw. */
export async function variablesFrom(args, env) {
  const result = await kvfs(['exec', ...args, '--', 'env', '-0'], { env });
  const pairs = result.stdout.split('\0').flatMap((pair) => (pair ? [/^([^=]*)=(.*)$/s.exec(pair).slice(1)] : []));
  return { ...result, variables: Object.fromEntries(pairs) };
}

export const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1);

/** Starts a Perl program under kvfs, and waits for its first line. It ends when its stdin does, unless it says otherwise. */
export async function startPerl(args, program, options) {
  const started = stopAtEnd(startKvfs(['exec', ...args, '--', ...perl(program)], { input: null, ...options }));
  started.child.once('exit', () => started.child.stdin.destroy());
  await expect.poll(() => started.stdout || started.stderr).toSatisfy(() => started.stdout.includes('\n'));
  return Object.assign(started, { finish: () => (started.child.stdin.end(), started.ended) });
}

/** Perl runs a handler only between two steps, so it reads in short ones. Each line of input is echoed. */
export const perl = (program) => [
  'perl',
  '-le',
  `$| = 1; ${program};
  for (;;) {
    next if select(my $ready = "\\1", undef, undef, 0.02) < 1;
    sysread(STDIN, $_, 999) or exit;
    chomp; print "read $_";
  }`,
];
