import { type Bytes, codeOf, fromCode, hex, isInvalid, isPrintable, isRune, NOT_ASCII } from './bytes.js';

const LETTERS = 'abfnrtv\\';
const CONTROLS = '\x07\b\f\n\r\t\v\\';
const UNUSUAL = new RegExp(`${NOT_ASCII.source}|[^ -~]|["'\\\\]`, 'g');

/** A string or character as Go's source has it. */
export function goQuote(bytes: Bytes, mark = '"', asciiOnly = false): Bytes {
  const escaped = bytes.replace(UNUSUAL, (rune) => {
    const code = codeOf(rune);
    if (rune === mark) return `\\${mark}`;
    if (CONTROLS.includes(rune)) return `\\${LETTERS[CONTROLS.indexOf(rune)]}`;
    if (isInvalid(rune) || code < 0x20 || code === 0x7f) return `\\x${hex(rune.charCodeAt(0), 2)}`;
    if (isPrintable(code) && (code < 0x80 || !asciiOnly)) return rune;
    return code > 0xffff ? `\\U${hex(code, 8)}` : `\\u${hex(code, 4)}`;
  });
  return mark + escaped + mark;
}

/** The bytes of a quoted literal, or `undefined` if it has an escape that Go does not know. */
export function goUnquote(literal: Bytes): Bytes | undefined {
  const [mark, body] = [literal[0], literal.slice(1, -1)];
  if (mark === '`') return body.replaceAll('\r', '');
  let isValid = true;
  const escapes = /\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[0-3][0-7]{2}|[^])/g;
  const bytes = body.replace(escapes, (_, escape: string) => {
    if (escape === mark) return mark;
    if (escape.length === 1) {
      isValid &&= LETTERS.includes(escape);
      return CONTROLS[LETTERS.indexOf(escape)] ?? '';
    }
    const code = /^\d/.test(escape) ? parseInt(escape, 8) : parseInt(escape.slice(1), 16);
    isValid &&= isRune(code);
    return escape.length === 3 ? String.fromCharCode(code) : fromCode(code);
  });
  return isValid ? bytes : undefined;
}
