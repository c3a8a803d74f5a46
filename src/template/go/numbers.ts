export const fitsInt = (value: bigint): boolean => BigInt.asIntN(64, value) === value;
export const fitsUint = (value: bigint): boolean => BigInt.asUintN(64, value) === value;

/** No number that fits is longer, but for padding. It keeps the work on a long text small. */
const LONGEST = 2000;

/** An underscore may stand only between digits, or after the prefix of a base. */
function withoutUnderscores(text: string): string | undefined {
  const misplaced = /^[+-]?0x/i.test(text) ? /(?<![\da-fx])_|_(?![\da-f])/i : /(?<![\dob])_|_(?!\d)/i;
  return text.length > LONGEST || misplaced.test(text) ? undefined : text.replaceAll('_', '');
}

export function parseDecimal(text: string): bigint | undefined {
  return text.length <= LONGEST && /^[+-]?\d+$/.test(text) ? BigInt(text) : undefined;
}

/** An integer of any size as Go's source has it, where a leading 0 means octal. */
export function parseInteger(text: string): bigint | undefined {
  const match = /^([+-]?)(0x[\da-f]+|0b[01]+|0o[0-7]+|0[0-7]*|[1-9]\d*)$/i.exec(withoutUnderscores(text) ?? '');
  if (!match) return undefined;
  const size = BigInt((match[2] ?? '').replace(/^0(?=\d)/, '0o'));
  return match[1] === '-' ? -size : size;
}

/** As Go's `strconv.ParseFloat`. A number that is too large is none. */
export function parseFloat64(text: string): number | undefined {
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  if (/^nan$/i.test(text)) return NaN;
  const plain = withoutUnderscores(text) ?? '';
  const inHex = /^([+-]?)0x(?=\.?[\da-f])([\da-f]*)(?:\.([\da-f]*))?p([+-]?\d+)$/i.exec(plain);
  let value = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
  if (inHex) {
    const [, sign, whole = '', part = '', power] = inHex;
    value = (sign === '-' ? -1 : 1) * Number(`0x${whole}${part}`) * 2 ** (Number(power) - 4 * part.length);
  }
  return Number.isFinite(value) ? value : undefined;
}
