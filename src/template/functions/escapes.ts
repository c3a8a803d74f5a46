import { fail } from '../errors.js';
import { type Bytes, codeOf, hex, isPrintable, NOT_ASCII } from '../go/bytes.js';
import { sprint } from '../go/print.js';
import { type Func, type Functions, variadic } from './signature.js';

const ENTITIES: Record<string, Bytes> = {
  '"': '&#34;',
  "'": '&#39;',
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '\0': '\xef\xbf\xbd',
};
const IN_SCRIPT = new RegExp(`${NOT_ASCII.source}|[^ -\x7f]|[\\\\'"<>&=]`, 'g');

function inScript(rune: Bytes): Bytes {
  if ('\\\'"'.includes(rune)) return `\\${rune}`;
  const code = codeOf(rune);
  return code >= 0x80 && isPrintable(code) ? rune : `\\u${hex(code, 4).toUpperCase()}`;
}

const inQuery = (byte: Bytes): Bytes => (byte === ' ' ? '+' : `%${hex(byte.charCodeAt(0), 2).toUpperCase()}`);

function escaper(pattern: RegExp, escape: (match: Bytes) => Bytes): Func {
  return variadic([], 'printable', (values) => {
    if (values.includes(null)) fail('null cannot be escaped. Test for it with "if", "with" or "or"');
    return sprint(values).replace(pattern, escape);
  });
}

export const escapes: Functions = {
  html: escaper(/["'&<>\0]/g, (character) => ENTITIES[character] ?? character),
  js: escaper(IN_SCRIPT, inScript),
  urlquery: escaper(/[^\w.~-]/g, inQuery),
};
