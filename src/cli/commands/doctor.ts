import { stackStore } from '../../api/stack.js';
import { BACKENDS } from '../../backends/registry.js';
import { describeError, UsageError } from '../../base/errors.js';
import { flagOf } from '../../base/option.js';
import { quote } from '../../base/quote.js';
import { callWithin } from '../../store/call.js';
import { DeniedError, orDenial, UnauthenticatedError } from '../../store/errors.js';
import { hasChildren } from '../../store/store.js';
import { optionsOf, type Invocation } from '../commands.js';
import { print } from '../print.js';
import { createRuntime, usingBackend, type Runtime } from '../runtime.js';
import { tryMounting } from '../trial-mount.js';

type Finding = [verdict: 'ok' | 'note' | 'FAIL' | 'skip' | 'uses', subject: string, detail: string];

/** The backend describes these, since it knows what part of them is safe to show. */
const DESCRIBED = ['backend', 'address', 'proxy'];
/** An AppRole's ID is half of a credential. */
const UNSHOWN = ['role'];

export async function run(invocation: Invocation): Promise<number> {
  const runtime = createRuntime(invocation);
  const findings = [...(await listSettings(invocation, runtime)), await examineFuse()];
  // Each address is tried alone, since failover would hide one that is wrong.
  for (const address of runtime.address?.map((one) => [one]) ?? [undefined])
    findings.push(...(await examineStore({ ...runtime, address })));
  const width = Math.max(...findings.map(([, subject]) => subject.length)) + 1;
  await print(
    findings.map(([verdict, subject, detail]) => verdict.padEnd(5) + subject.padEnd(width) + detail).join('\n'),
  );
  return findings.some(([verdict]) => verdict === 'FAIL') ? 1 : 0;
}

async function listSettings({ settings, sources }: Invocation, runtime: Runtime): Promise<Finding[]> {
  const { settings: resolved } = await BACKENDS[runtime.backend].describe(runtime);
  const given = Object.keys(optionsOf('doctor')).filter((name) => name in sources);
  const behind = (source: string): string | undefined => given.find((name) => source === `--${flagOf(name)}`);
  const shown = (name: string): string => {
    const value = `${settings[name as keyof typeof settings] as string | number | boolean}`;
    if (UNSHOWN.includes(name)) return 'set';
    return name === 'timeout' ? `${Number(value) / 1000}s` : /^[\w./-]+$/.test(value) ? value : quote(value);
  };
  const rows = [
    { name: 'backend', value: runtime.backend, source: sources.backend ?? 'default' },
    // To the backend, a KVFS_ variable looks like its flag.
    ...resolved.map((row) => ({ ...row, source: sources[behind(row.source) ?? ''] ?? row.source })),
    ...given
      .filter((name) => !DESCRIBED.includes(name) && !resolved.some(({ source }) => behind(source) === name))
      .map((name) => ({ name: flagOf(name), value: shown(name), source: sources[name] })),
  ];
  return rows.map(({ name, value, source }) => [
    'uses',
    name,
    `${value} (${source === 'default' ? source : `from ${source}`})`,
  ]);
}

async function examineFuse(): Promise<Finding> {
  try {
    return ['ok', 'FUSE', `a trial mount works, with the ${await tryMounting()} driver`];
  } catch (error) {
    return ['FAIL', 'FUSE', describeError(error)];
  }
}

async function examineStore(runtime: Runtime): Promise<Finding[]> {
  try {
    const { label } = await BACKENDS[runtime.backend].describe(runtime);
    return await usingBackend(runtime, async (backendStore) => {
      const stack = stackStore(backendStore, runtime);
      await stack.check();
      const hasKeys = await orDenial(hasChildren(stack.store, '', callWithin(runtime.timeout)));
      const findings: Finding[] = [
        ['ok', 'connection', `${label} answers`],
        ['ok', 'token', 'the store grants access'],
      ];
      if (hasKeys === true) return findings;
      const note = hasKeys ? 'the token may not list here, but known paths may open' : await stack.explainEmpty();
      return [...findings, ['note', 'keys', note]];
    });
  } catch (error) {
    if (error instanceof UsageError) throw error;
    if (error instanceof UnauthenticatedError || error instanceof DeniedError)
      return [['FAIL', 'token', describeError(error)]];
    return [
      ['FAIL', 'connection', describeError(error)],
      ['skip', 'token', 'it cannot be checked without a connection'],
    ];
  }
}
