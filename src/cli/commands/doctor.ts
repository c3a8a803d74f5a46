import { stackStore } from '../../api/stack.js';
import { describeError, UsageError } from '../../base/errors.js';
import { checkFuse } from '../../fuse/preflight.js';
import { callWithin } from '../../store/call.js';
import { DeniedError, orDenial, UnauthenticatedError } from '../../store/errors.js';
import { hasChildren } from '../../store/store.js';
import type { Invocation } from '../commands.js';
import { createRuntime, usingBackend, type Runtime } from '../runtime.js';

type Finding = [verdict: 'ok' | 'note' | 'FAIL' | 'skip', subject: string, detail: string];

export async function run(invocation: Invocation): Promise<number> {
  const runtime = createRuntime(invocation);
  const findings = [examineFuse()];
  // Each address is tried alone, since failover would hide one that is wrong.
  for (const address of runtime.address?.map((one) => [one]) ?? [undefined])
    findings.push(...(await examineStore({ ...runtime, address })));
  for (const [verdict, subject, detail] of findings)
    process.stdout.write(`${verdict.padEnd(5)}${subject.padEnd(11)}${detail}\n`);
  return findings.some(([verdict]) => verdict === 'FAIL') ? 1 : 0;
}

function examineFuse(): Finding {
  try {
    checkFuse(false);
    return ['ok', 'FUSE', '/dev/fuse opens'];
  } catch (error) {
    return ['FAIL', 'FUSE', describeError(error)];
  }
}

async function examineStore(runtime: Runtime): Promise<Finding[]> {
  try {
    return await usingBackend(runtime, async (backendStore) => {
      const stack = stackStore(backendStore, runtime);
      await stack.check();
      const hasKeys = await orDenial(hasChildren(stack.store, '', callWithin(runtime.timeout)));
      const findings: Finding[] = [
        ['ok', 'connection', `${runtime.backend} answers${runtime.address ? ` at ${runtime.address.join()}` : ''}`],
        ['ok', 'token', 'the store grants access'],
      ];
      if (hasKeys === true) return findings;
      return [
        ...findings,
        [
          'note',
          'keys',
          hasKeys ? 'the token may not list here, but known paths may open' : 'there are none here. Check --prefix.',
        ],
      ];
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
