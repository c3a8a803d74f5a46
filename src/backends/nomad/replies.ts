import type { Reply } from '../http/exchange.js';
import type { Stored } from '../records/secrets.js';

/** A variable as the API gives it. A listing leaves the items out, and so does a variable that is only a lock. */
export interface Variable {
  Path: string;
  ModifyIndex: number;
  /** In nanoseconds since 1970. */
  ModifyTime?: number;
  /** Only a management token is shown it. */
  Lock?: object | null;
  Items?: Record<string, string> | null;
}

export function jsonOf({ body }: Reply): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    return undefined;
  }
}

export function isVariable(json: unknown): json is Variable {
  const { Path, ModifyIndex, Items } = (json ?? {}) as Partial<Variable>;
  return (
    typeof Path === 'string' &&
    Number.isSafeInteger(ModifyIndex) &&
    Object.values(Items ?? {}).every((item) => typeof item === 'string')
  );
}

export function storedOf({ Items, ModifyIndex, ModifyTime, Lock }: Variable): Stored {
  return {
    data: new Map(Object.entries(Items ?? {})),
    version: String(ModifyIndex),
    modifiedAt: ModifyTime ? Math.floor(ModifyTime / 1e6) : undefined,
    // Whoever knows a lock's ID can release it, so that is not passed on.
    lockedBy: Lock ? '' : undefined,
  };
}
