import type { Matcher, RE2JS } from 're2js';
import { fail } from '../errors.js';
import { type Bytes, isAscii, isUtf8, runes, toText } from '../go/bytes.js';
import { checkBytes, LIMITS } from '../limits.js';
import { type Call, func, type Functions } from './signature.js';

/** A loop uses the same pattern again and again. */
let latest: { readonly pattern: Bytes; readonly compiled: RE2JS } | undefined;

async function compile(pattern: Bytes, subject: Bytes, call: Call): Promise<RE2JS> {
  if (pattern.length > LIMITS.patternBytes)
    fail(`a regular expression is longer than the limit of ${LIMITS.patternBytes} bytes`);
  if (latest?.pattern !== pattern) {
    const { RE2JS } = await call.budget.waitFor(import('re2js'));
    const refuse = (): never => fail("a regular expression is not valid in Go's syntax, RE2");
    if (!isUtf8(pattern)) refuse();
    try {
      latest = { pattern, compiled: RE2JS.compile(toText(pattern)) };
    } catch {
      // The library's message quotes the pattern, which may be a value.
      return refuse();
    }
  }
  const { compiled } = latest;
  if (compiled.programSize() * subject.length > LIMITS.matchCost)
    fail('a regular expression and its text are together larger than the limit. Simplify the expression');
  return compiled;
}

/** Turns a position in the decoded text into one in the bytes. */
function positionsIn(subject: Bytes): (at: number) => number {
  if (isAscii(subject)) return (at) => at;
  const positions = new Uint32Array(subject.length + 1);
  let [at, offset] = [0, 0];
  for (const { length } of runes(subject)) positions[(at += length === 4 ? 2 : 1)] = offset += length;
  return (decoded) => positions[decoded] ?? subject.length;
}

/** The number of the group that `$1` or `$name` means. As in Go, `$1a` is a name. */
function groupOf(name: string, compiled: RE2JS): number | undefined {
  const names = compiled.namedGroups();
  const group = /^(0|[1-9]\d*)$/.test(name) ? Number(name) : Object.hasOwn(names, name) ? names[name] : undefined;
  return group !== undefined && group <= compiled.groupCount() ? group : undefined;
}

export async function regexReplaceAll(pattern: Bytes, replacement: Bytes, subject: Bytes, call: Call): Promise<Bytes> {
  const compiled = await compile(pattern, subject, call);
  const [text, inBytes] = [toText(subject), positionsIn(subject)];
  const part = (start: number, end: number): Bytes => (start < 0 ? '' : subject.slice(inBytes(start), inBytes(end)));
  let [output, done] = ['', 0];
  const expand = (match: Matcher): Bytes => {
    let size = output.length;
    return replacement.replace(/\$(?:\$|(\w+)|\{(\w+)\})/g, (whole, bare?: string, braced?: string) => {
      const group = groupOf(bare ?? braced ?? '', compiled);
      const piece = whole === '$$' ? '$' : group === undefined ? '' : part(match.start(group), match.end(group));
      checkBytes((size += piece.length));
      return piece;
    });
  };
  const match = compiled.matcher(text);
  for (let from = 0; from <= text.length && match.find(from);) {
    const [start, end] = [match.start(), match.end()];
    // An empty match right after another is not replaced.
    output += part(done, start) + (end > done || start === 0 ? expand(match) : '');
    checkBytes(output.length);
    done = end;
    from = Math.max(end, from + ((text.codePointAt(from) ?? 0) > 0xffff ? 2 : 1));
    await call.budget.breathe();
  }
  return output + part(done, text.length);
}

export const regexps: Functions = {
  regexMatch: func(['string', 'string'], async (pattern, subject, call) =>
    (await compile(pattern, subject, call)).matcher(toText(subject)).find(),
  ),
  regexReplaceAll: func(['string', 'string', 'string'], regexReplaceAll),
};
