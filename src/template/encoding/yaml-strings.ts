import { type Bytes, fromText, hex, isUtf8, toBuffer, toText } from '../go/bytes.js';
import { replaceAll } from '../go/strings.js';
import { needsQuotes } from './yaml-plain.js';

const SPECIAL = /[^\n -~\u00a0-\ud7ff\ue000-\ufefe\uff00-\ufffd]/u;
const ESCAPED = new RegExp(`${SPECIAL.source}|["\\\\\\n\\u2028\\u2029]`, 'gu');
const INDICATOR = /^(?:---|\.\.\.|[#,[\]{}&*!|>'"%@` ]|[?-](?: |$))|:(?: |$)| #| $/;
const [CHARACTERS, LETTERS] = ['\0\x07\b\t\n\v\f\r\x1b"\\\x85\xa0\u2028\u2029', '0abtnvfre"\\N_LP'];

function escaped(character: string): string {
  const [code, at] = [character.codePointAt(0) ?? 0, CHARACTERS.indexOf(character)];
  if (at >= 0) return `\\${LETTERS[at]}`;
  const [letter, digits] = code <= 0xff ? ['x', 2] : code <= 0xffff ? ['u', 4] : ['U', 8];
  return `\\${letter}${hex(code, digits).toUpperCase()}`;
}

/** Ends without the last line break, which the caller adds. */
function literal(lines: Bytes, margin: string): Bytes {
  const chomping = !lines.endsWith('\n') ? '-' : lines === '\n' || lines.endsWith('\n\n') ? '+' : '';
  const body = replaceAll('\n', `\n${margin}`, `\n${lines.replace(/\n$/, '')}`);
  return `|${/^[ \n]/.test(lines) ? '2' : ''}${chomping}${body.replace(/\n +(?=\n|$)/g, '\n')}`;
}

/** A string in the style that go-yaml 2.3 picks for it. Lines after the first begin with `margin`. */
export function yamlString(bytes: Bytes, margin: string): Bytes {
  if (!isUtf8(bytes)) {
    const encoded = toBuffer(bytes).toString('base64');
    return `!!binary ${encoded.length < 70 ? encoded : literal(encoded.replace(/.{1,70}/g, '$&\n'), margin)}`;
  }
  const text = toText(bytes);
  const isMultiline = text.includes('\n');
  if (SPECIAL.test(text) || /[\u2028\u2029]/.test(text) || (isMultiline ? / (\n|$)/.test(text) : needsQuotes(bytes)))
    // After a leading byte-order mark, go-yaml escapes every character.
    return fromText(`"${text.replace(text.startsWith('\ufeff') ? /[^]/gu : ESCAPED, escaped)}"`);
  if (isMultiline) return literal(bytes, margin);
  return INDICATOR.test(text) ? `'${bytes.replaceAll("'", "''")}'` : bytes;
}
