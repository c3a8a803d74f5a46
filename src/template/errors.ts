import { KvfsError } from '../base/errors.js';
import { quote } from '../base/quote.js';

/** A template cannot be parsed or rendered. */
export class TemplateError extends KvfsError {
  override readonly code = 'template';

  constructor(
    readonly template: string,
    readonly line: number,
    readonly reason: string,
  ) {
    super(`template ${quote(template)}, line ${line}: ${reason}`);
  }
}

/** A reason, on its way up to the code that knows the template's name. It never holds a value. */
export class Problem extends Error {
  constructor(
    reason: string,
    public line?: number,
  ) {
    super(reason);
  }
}

export function fail(reason: string, line?: number): never {
  throw new Problem(reason, line);
}
