import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';

/** Why nomad/structs/variables.go (Validate, ValidatePath) refuses a variable, if it does. */
export function faultIn({ Path, Items }, isOld) {
  const bytes = Buffer.byteLength(
    Object.entries(Items ?? {})
      .flat()
      .join(''),
  );
  if (isOld && /^nomad\/(?!jobs(\/|$))/.test(Path))
    return 'only paths at "nomad/jobs" or below are valid paths under the top-level "nomad" directory';
  const kib = isOld ? 16 : 64;
  if (bytes > kib * 1024) return `variables are limited to ${kib}KiB in total size`;
  if (!/^[a-zA-Z0-9_~/-]{1,128}$/.test(Path)) return `invalid path "${Path}"`;
  const [top, second, ...rest] = Path.split('/');
  const isOpen = ['jobs', 'sentinel'].includes(second) || (second === 'job-templates' && rest.length === 1);
  return top === 'nomad' && !isOpen ? '"nomad" is a reserved top-level directory path' : undefined;
}

/** The table of variables, after nomad/state/state_store_variables.go. Each change gives a `variable` or a `conflict`. */
export function createVariables() {
  const all = new Map();
  const changes = new EventEmitter().setMaxListeners(0);
  const idOf = ({ Namespace, Path }) => `${Namespace}.${Path}`;
  // nomad/server.go, setReplyQueryMeta: one index for the whole table, and at least 1.
  let index = 1;

  /** A wrong index conflicts with what is stored. A missing or locked variable conflicts with a blank one. */
  function conflictOf(asked, cas) {
    const stored = all.get(idOf(asked));
    const blank = {
      Namespace: asked.Namespace,
      Path: asked.Path,
      CreateIndex: 0,
      CreateTime: 0,
      ModifyIndex: 0,
      ModifyTime: 0,
    };
    if (cas !== undefined && cas !== (stored?.ModifyIndex ?? 0)) return stored ?? blank;
    return stored?.Lock && stored.Lock.ID !== asked.Lock?.ID ? blank : undefined;
  }

  function apply(asked, cas, next) {
    const conflict = conflictOf(asked, cas);
    if (conflict) return { conflict };
    const [id, now] = [idOf(asked), Date.now() * 1e6];
    const stored = all.get(id);
    const { CreateIndex = index + 1, CreateTime = now } = stored ?? {};
    const variable = next && { ...next(stored), CreateIndex, CreateTime, ModifyIndex: index + 1, ModifyTime: now };
    if (variable) all.set(id, variable);
    else if (!all.delete(id)) return {};
    index++;
    changes.emit('change', id);
    return { variable };
  }

  return {
    changes,
    idOf,
    index: () => index,
    get: (asked) => all.get(idOf(asked)),
    startingWith: (asked) =>
      [...all.keys()]
        .filter((id) => id.startsWith(idOf(asked)))
        .sort()
        .map((id) => all.get(id)),
    set: (asked, cas) => apply(asked, cas, () => asked),
    delete: (asked, cas) => apply(asked, cas),
    acquire: (asked) => apply(asked, undefined, () => ({ ...asked, Lock: { ID: randomUUID(), ...asked.Lock } })),
    release: (asked) => apply(asked, undefined, (stored) => ({ ...stored, Lock: undefined })),
  };
}
