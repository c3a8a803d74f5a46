import { fail, Problem, TemplateError } from './errors.js';
import { findFunction } from './functions/table.js';
import { fromBuffer, toBuffer } from './go/bytes.js';
import type { Inputs } from './inputs.js';
import { LIMITS } from './limits.js';
import { render } from './run/render.js';
import { Cursor } from './syntax/cursor.js';
import { parse } from './syntax/parser.js';

export { TemplateError };

export interface Template {
  readonly name: string;
  /** The stores that its functions read, whether or not a render reaches them. */
  readonly uses: { readonly consul: boolean; readonly vault: boolean };
  /** Throws `TemplateError`, or what `inputs` throws. Renders share nothing, and may overlap. */
  render(inputs: Inputs): Promise<Buffer>;
}

/** Parses a Go `text/template` with consul-template's functions. Throws `TemplateError`. */
export function parseTemplate(name: string, source: Buffer): Template {
  const rethrow = (error: unknown): never => {
    throw error instanceof Problem ? new TemplateError(name, error.line ?? 1, error.message) : error;
  };
  try {
    if (source.length > LIMITS.sourceBytes) fail(`it is larger than the limit of ${LIMITS.sourceBytes >> 20} MiB`);
    const uses = { consul: false, vault: false };
    const definitions = parse(
      new Cursor(fromBuffer(source), (used, line) => {
        const { store } = findFunction(used, line);
        if (store) uses[store] = true;
      }),
    );
    return { name, uses, render: (inputs) => render(definitions, inputs).then(toBuffer, rethrow) };
  } catch (error) {
    return rethrow(error);
  }
}
