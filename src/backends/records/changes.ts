import { assertChangeable } from '../../store/apply.js';
import type { Call } from '../../store/store.js';
import type { Change, Secrets, Stored } from './secrets.js';

/** Changes a record, unless it is locked or read-only, or the store would refuse what it becomes. */
export function modifyChecked(
  secrets: Secrets,
  path: string,
  { edit, origin }: Change,
  call: Call,
): Promise<Stored | undefined> {
  const checked: Change['edit'] = (current) => {
    assertChangeable(current);
    const data = edit(current);
    if (data) secrets.validate?.(path, data);
    return data;
  };
  return secrets.modify(path, { edit: checked, origin }, call);
}
