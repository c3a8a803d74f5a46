import { checkBytes } from '../limits.js';
import { type Bytes, fromCode, hex, isAscii, isPrintable, isUtf8, runes, toBuffer } from './bytes.js';
import { formatFloat } from './floats.js';
import { goQuote } from './quoting.js';

/** One `%…` of a format. */
export interface Spec {
  readonly verb: Bytes;
  readonly plus?: boolean;
  readonly minus?: boolean;
  readonly sharp?: boolean;
  readonly space?: boolean;
  readonly zero?: boolean;
  readonly width?: number;
  readonly precision?: number;
  /** `%+v` */
  readonly withNames?: boolean;
  /** `%#v` */
  readonly asSource?: boolean;
}

export function pad(text: Bytes, { width, minus, zero }: Spec): Bytes {
  if (!width) return text;
  const fill = (zero ? '0' : ' ').repeat(Math.max(0, width - (isAscii(text) ? text : runes(text)).length));
  return minus ? text + fill : fill + text;
}

const padWithSpaces = (text: Bytes, spec: Spec): Bytes => pad(text, { ...spec, zero: false });
const signOf = (isNegative: boolean, spec: Spec): string =>
  isNegative ? '-' : spec.plus ? '+' : spec.space ? ' ' : '';
const BASES: Partial<Record<string, number>> = { v: 10, d: 10, b: 2, o: 8, O: 8, x: 16, X: 16 };

// Each of these gives `undefined` for a verb that does not suit the type.

export function formatInteger(value: bigint, isUnsigned: boolean, spec: Spec): Bytes | undefined {
  const { verb, precision, sharp } = spec;
  if (verb === 'c') return pad(fromCode(Number(value)), spec);
  if (verb === 'q') return pad(goQuote(fromCode(Number(value)), "'", spec.plus), spec);
  if (verb === 'U') {
    const digits = BigInt.asUintN(64, value).toString(16).toUpperCase();
    const character = sharp && isPrintable(Number(value)) ? ` '${fromCode(Number(value))}'` : '';
    return padWithSpaces(`U+${digits.padStart(Math.max(4, precision ?? 0), '0')}${character}`, spec);
  }
  if (spec.asSource && isUnsigned) return formatInteger(value, false, { ...spec, verb: 'x', sharp: true });
  const base = BASES[verb];
  if (base === undefined) return undefined;
  if (precision === 0 && value === 0n) return padWithSpaces('', spec);
  const sign = signOf(value < 0n, spec);
  const least = precision ?? (spec.zero ? (spec.width ?? 0) - sign.length : 0);
  let digits = (value < 0n ? -value : value).toString(base).padStart(least, '0');
  if (sharp && base === 8 && !digits.startsWith('0')) digits = `0${digits}`;
  if (sharp && (base === 2 || base === 16)) digits = `0${verb}${digits}`;
  return padWithSpaces(sign + (verb === 'O' ? `0o${digits}` : verb === 'X' ? digits.toUpperCase() : digits), spec);
}

/** The `#` flag keeps the point, and for `%g` the trailing zeros. */
function withPoint(text: string, { verb, precision }: Spec): string {
  const cut = text.search(/x/i.test(verb) ? /p/ : /e|$/);
  const head = text.slice(0, cut);
  const significant = head === '0' ? 1 : head.replace('.', '').replace(/^0+/, '').length;
  const zeros = 'vgGx'.includes(verb) ? (precision ?? 6) - significant : 0;
  return (head.includes('.') ? head : `${head}.`) + '0'.repeat(Math.max(0, zeros)) + text.slice(cut);
}

export function formatReal(value: number, spec: Spec): Bytes | undefined {
  const { verb } = spec;
  if (!'vbeEfFgGxX'.includes(verb)) return undefined;
  const form = verb === 'v' ? 'g' : verb.toLowerCase();
  const sign = signOf(value < 0 || Object.is(value, -0), spec);
  if (Number.isNaN(value)) return padWithSpaces(`${sign}NaN`, spec);
  if (!Number.isFinite(value)) return padWithSpaces(`${sign || '+'}Inf`, spec);
  let text = formatFloat(Math.abs(value), form, spec.precision ?? ('ef'.includes(form) ? 6 : undefined));
  if (spec.sharp && verb !== 'b') text = withPoint(text, spec);
  if ('EGX'.includes(verb)) text = text.toUpperCase();
  return spec.zero ? sign + text.padStart((spec.width ?? 0) - sign.length, '0') : pad(sign + text, spec);
}

function inHex(bytes: Bytes, spec: Spec): Bytes {
  const prefix = spec.sharp && bytes !== '' ? '0x' : '';
  checkBytes(bytes.length * (spec.space ? 3 : 2));
  const text = spec.space
    ? Array.from(bytes, (byte) => prefix + hex(byte.charCodeAt(0), 2)).join(' ')
    : prefix + toBuffer(bytes).toString('hex');
  return spec.verb === 'X' ? text.toUpperCase() : text;
}

export function formatString(bytes: Bytes, spec: Spec): Bytes | undefined {
  const { precision } = spec;
  const verb = spec.asSource ? 'q' : spec.verb;
  if (verb === 'x' || verb === 'X') return pad(inHex(bytes.slice(0, precision), spec), spec);
  const cut =
    precision === undefined
      ? bytes
      : runes(bytes.slice(0, precision * 4))
          .slice(0, precision)
          .join('');
  if (verb === 's' || verb === 'v') return pad(cut, spec);
  if (verb !== 'q') return undefined;
  const isRaw = spec.sharp && isUtf8(cut) && !/[^\t -~\x80-\xff]|`|\xef\xbb\xbf/.test(cut);
  return pad(isRaw ? `\`${cut}\`` : goQuote(cut, '"', spec.plus), spec);
}
