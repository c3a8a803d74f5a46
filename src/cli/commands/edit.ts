import { stackStore } from '../../api/stack.js';
import { BACKENDS } from '../../backends/registry.js';
import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { editKey } from '../../edit/edit.js';
import { byField, byLine } from '../../edit/merge.js';
import { guardAgainstSlips, leaningOf } from '../../edit/slips.js';
import { loadFormat } from '../../formats/load.js';
import { prefixToDir } from '../../store/keys.js';
import type { Invocation } from '../commands.js';
import { createRuntime, usingBackend } from '../runtime.js';

export async function run(invocation: Invocation): Promise<number> {
  const { operand, settings } = invocation;
  const runtime = createRuntime(invocation);
  const { backend, format = 'json' } = runtime;
  const key = operand.replace(/^\/+/, '');
  if (key === '' || key.endsWith('/')) throw new UsageError(`${quote(operand)} is a directory. Name a key in it.`);
  if (format === 'env') throw new UsageError('--format env is read-only. Edit with --format json or yaml.');
  const holdsFields = backend === 'vault' && format !== 'fields';
  const editing = holdsFields ? byField(await loadFormat(format)) : byLine;

  const root = prefixToDir(runtime.prefix);
  const { label } = await BACKENDS[backend].describe(runtime);
  const leaning = settings.backend === undefined ? leaningOf(process.env, settings.address !== undefined) : undefined;
  const summary = await usingBackend(runtime, (backendStore) =>
    guardAgainstSlips(backendStore, { ...runtime, operand, root, key, leaning, holdsFields }, (confirmNew) =>
      editKey(stackStore(backendStore, runtime).store, key, {
        ...runtime,
        editing,
        place: root === '' ? label : `${label}, below ${quote(root)}`,
        confirmNew,
        announce: (line) => void process.stderr.write(`${line}\n`),
        interactive: process.stdin.isTTY && process.stdout.isTTY,
        env: process.env,
      }),
    ),
  );
  process.stdout.write(`${summary}\n`);
  return 0;
}
