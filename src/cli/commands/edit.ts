import { stackStore } from '../../api/stack.js';
import { UsageError } from '../../base/errors.js';
import { editKey } from '../../edit/edit.js';
import { byField, byLine } from '../../edit/merge.js';
import { loadFormat } from '../../formats/load.js';
import type { Invocation } from '../commands.js';
import { createRuntime, usingBackend } from '../runtime.js';

export async function run(invocation: Invocation): Promise<number> {
  const { operand } = invocation;
  const runtime = createRuntime(invocation);
  const { backend, format = 'json' } = runtime;
  const key = operand.replace(/^\/+/, '');
  if (key === '' || key.endsWith('/')) throw new UsageError('that is a directory. Name a key in it.');
  if (format === 'env') throw new UsageError('--format env is read-only. Edit with --format json or yaml.');
  const editing = backend === 'vault' && format !== 'fields' ? byField(await loadFormat(format)) : byLine;

  const interactive = process.stdin.isTTY && process.stdout.isTTY;
  const summary = await usingBackend(runtime, (backendStore) =>
    editKey(stackStore(backendStore, runtime).store, key, {
      ...runtime,
      editing,
      interactive,
      env: process.env,
    }),
  );
  process.stdout.write(`${summary}\n`);
  return 0;
}
