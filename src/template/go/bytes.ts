import { quote } from '../../base/quote.js';

/** Go's strings are bytes. Here each character of a string stands for one byte, so any value passes unharmed. */
export type Bytes = string;

const HIGH = /[\u0080-\uffff]/;
const WIDE = [
  '[\xc2-\xdf][\x80-\xbf]',
  '(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]',
  '(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}',
].join('|');
/** A character of UTF-8 beyond ASCII, or one byte that begins none. */
export const NOT_ASCII = new RegExp(`${WIDE}|[\x80-\xff]`, 'g');
const RUNE = new RegExp(`${WIDE}|[^]`, 'g');

export const REPLACEMENT = 0xfffd;

export const isAscii = (text: string): boolean => !HIGH.test(text);
export const toBuffer = (bytes: Bytes): Buffer => Buffer.from(bytes, 'latin1');
export const fromBuffer = (buffer: Buffer): Bytes => buffer.toString('latin1');
export const fromText = (text: string): Bytes => (isAscii(text) ? text : fromBuffer(Buffer.from(text)));

/** Each invalid byte becomes one U+FFFD, as in Go. Node's decoder would merge some. */
export function toText(bytes: Bytes): string {
  if (isAscii(bytes)) return bytes;
  const text = toBuffer(bytes).toString();
  return text.includes('\ufffd') ? bytes.replace(NOT_ASCII, (rune) => String.fromCodePoint(codeOf(rune))) : text;
}

export const isUtf8 = (bytes: Bytes): boolean => fromText(toText(bytes)) === bytes;

/** The bytes of each character. An invalid byte counts as one. */
export const runes = (bytes: Bytes): Bytes[] => bytes.match(RUNE) ?? [];

export const isInvalid = (rune: Bytes): boolean => rune.length === 1 && rune >= '\x80';

export function codeOf(rune: Bytes): number {
  if (rune.length === 1) return isInvalid(rune) ? REPLACEMENT : rune.charCodeAt(0);
  let code = rune.charCodeAt(0) & (0x7f >> rune.length);
  for (let at = 1; at < rune.length; at++) code = (code << 6) | (rune.charCodeAt(at) & 0x3f);
  return code;
}

export const isRune = (code: number): boolean => code >= 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
export const fromCode = (code: number): Bytes => fromText(String.fromCodePoint(isRune(code) ? code : REPLACEMENT));

export const isPrintable = (code: number): boolean =>
  isRune(code) && /[\p{L}\p{M}\p{N}\p{P}\p{S} ]/u.test(String.fromCodePoint(code));

export const hex = (code: number, digits: number): string => code.toString(16).padStart(digits, '0');

/** A piece of the template's own text, for a message. */
export function shown(bytes: Bytes): string {
  return quote(bytes.length > 200 ? `${toText(bytes.slice(0, 200))}…` : toText(bytes));
}
