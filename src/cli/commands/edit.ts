import { stackStore } from '../../api/stack.js';
import { backendCalled, BACKENDS } from '../../backends/registry.js';
import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { editKey } from '../../edit/edit.js';
import { byField, byLine } from '../../edit/merge.js';
import { guardAgainstSlips } from '../../edit/slips.js';
import { loadFormat } from '../../formats/load.js';
import { namingOf } from '../../store/naming.js';
import type { Invocation } from '../commands.js';
import { createRuntime, rootOf, usingBackend } from '../runtime.js';
import { leaningOf } from '../slips.js';

export async function run(invocation: Invocation): Promise<number> {
  const { operand, settings } = invocation;
  // Without --prefix the operand is a whole key. Below etcd's default of /, `app/port` would open `/app/port`.
  const runtime = { ...createRuntime(invocation), prefix: settings.prefix ?? '' };
  const { backend, format } = runtime;
  const root = rootOf(runtime);
  const key = namingOf(backendCalled(backend)).keyOf(operand, root);
  if (key === '' || key.endsWith('/')) throw new UsageError(`${quote(operand)} is a directory. Name a key in it.`);
  if (format === 'env') throw new UsageError('--format env is read-only. Edit with --format json or yaml.');
  const holdsFields = format !== undefined && format !== 'fields';
  const editing = holdsFields ? byField(await loadFormat(format)) : byLine;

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
