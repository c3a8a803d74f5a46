import { fail } from '../errors.js';
import { checkBytes } from '../limits.js';
import type { Bytes } from './bytes.js';
import { ANY, Complex, Dict, integerOf, isNothing, isUnsigned, List, stringOf, Struct, typeOf } from './values.js';
import type { Value } from './values.js';
import { formatInteger, formatReal, formatString, pad, type Spec } from './verbs.js';

const PLAIN: Spec = { verb: 'v' };

/** Joins as it goes, so that a width which applies to each item cannot fill the memory. */
function joined<T>(items: readonly T[], between: string, show: (item: T) => Bytes): Bytes {
  let text = '';
  for (const [index, item] of items.entries()) {
    text += (index > 0 ? between : '') + show(item);
    checkBytes(text.length);
  }
  return text;
}

function formatCollection(value: List | Dict | Struct, spec: Spec): Bytes {
  const { asSource } = spec;
  const inner = (item: Value): Bytes => (item !== null ? formatValue(item, spec) : asSource ? `${ANY}(nil)` : '<nil>');
  const between = asSource ? ', ' : ' ';
  if (value instanceof Struct) {
    const named = asSource || spec.withNames;
    const body = joined(
      Object.entries(value.fields),
      between,
      ([name, item]) => (named ? `${name}:` : '') + inner(item),
    );
    // Within a list or map Go prints a pointer's address, which is of no use to anyone.
    return `${value.type.startsWith('*') ? '&' : ''}${asSource ? value.type.replace('*', '') : ''}{${body}}`;
  }
  const body =
    value instanceof List
      ? joined(value.items, between, inner)
      : joined(value.sorted(), between, ([key, item]) => `${inner(key)}:${inner(item)}`);
  if (asSource) return typeOf(value) + (value.isNil ? '(nil)' : `{${body}}`);
  return `${value instanceof Dict ? 'map' : ''}[${body}]`;
}

function formatScalar(value: Value, spec: Spec): Bytes | undefined {
  const [text, integer] = [stringOf(value), integerOf(value)];
  if (text !== undefined) return formatString(text, spec);
  if (integer !== undefined) return formatInteger(integer, isUnsigned(value), spec);
  if (typeof value === 'number') return formatReal(value, spec);
  if (typeof value === 'boolean') return 'tv'.includes(spec.verb) ? pad(String(value), spec) : undefined;
  if (!(value instanceof Complex)) return fail('the result of "loop" cannot be printed. Use it with "range"');
  const real = formatReal(value.real, spec);
  return real && `(${real}${formatReal(value.imaginary, { ...spec, plus: true })}i)`;
}

/** One operand of Go's `fmt`, with its notes such as `%!d(string=a)`. The caller has weighed the value. */
export function formatValue(value: Value, spec = PLAIN): Bytes {
  if (spec.verb === 'T') return formatString(typeOf(value), { ...spec, verb: 's' }) ?? '';
  if (isNothing(value)) return spec.verb === 'v' ? pad('<nil>', spec) : `%!${spec.verb}(<nil>)`;
  if (value instanceof List || value instanceof Dict || value instanceof Struct) return formatCollection(value, spec);
  return formatScalar(value, spec) ?? `%!${spec.verb}(${typeOf(value)}=${formatValue(value, { ...spec, verb: 'v' })})`;
}

/** Go's `Sprint`: a space stands between two operands of which neither is a string. */
export function sprint(values: readonly Value[]): Bytes {
  const spaced = (index: number): boolean =>
    index > 0 && [index - 1, index].every((at) => stringOf(values[at] ?? null) === undefined);
  return joined([...values.entries()], '', ([index, value]) => (spaced(index) ? ' ' : '') + formatValue(value));
}

export const sprintln = (values: readonly Value[]): Bytes => `${joined(values, ' ', (value) => formatValue(value))}\n`;

/** What an action writes. Unlike `print`, it follows a pointer. */
export function printed(value: Value): Bytes {
  return value instanceof Struct ? formatValue(value).replace(/^&/, '') : formatValue(value);
}
