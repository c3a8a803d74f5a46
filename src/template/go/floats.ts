/** The number 0.digits × 10^point. Zero has no digits. */
interface Decimal {
  readonly digits: string;
  readonly point: number;
}

function trimmed(digits: string, point: number): Decimal {
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return { digits: digits.slice(0, end), point: end === 0 ? 1 : point };
}

function shortest(size: number): Decimal {
  const [digits = '', exponent] = size.toExponential().split('e');
  return trimmed(digits.replace('.', ''), Number(exponent) + 1);
}

/** The whole numbers m and e for which `size` is m × 2^e. */
function binary(size: number): [bigint, number] {
  const bits = new BigUint64Array(new Float64Array([size]).buffer)[0] ?? 0n;
  const [fraction, exponent] = [BigInt.asUintN(52, bits), Number(bits >> 52n)];
  return exponent === 0 ? [fraction, -1074] : [fraction | (1n << 52n), exponent - 1075];
}

function exact(size: number): Decimal {
  const [mantissa, exponent] = binary(size);
  const digits = String(exponent >= 0 ? mantissa << BigInt(exponent) : mantissa * 5n ** BigInt(-exponent));
  return trimmed(digits, digits.length + Math.min(exponent, 0));
}

/** Go rounds a tie to the even digit, and JavaScript's `toFixed` does not. */
function rounded({ digits, point }: Decimal, keep: number): Decimal {
  if (keep >= digits.length) return { digits, point };
  if (keep < 0) return trimmed('', 0);
  const [kept, rest] = [BigInt(digits.slice(0, keep)), digits.slice(keep)];
  const result = String(rest > '5' || (rest === '5' && kept % 2n === 1n) ? kept + 1n : kept);
  return trimmed(result, point + result.length - keep);
}

const signed = (exponent: number, digits: number): string =>
  (exponent < 0 ? '-' : '+') + String(Math.abs(exponent)).padStart(digits, '0');
const fraction = (digits: string, places: number): string => (places > 0 ? `.${digits.padEnd(places, '0')}` : '');

function scientific({ digits, point }: Decimal, places = digits.length - 1): string {
  return `${digits[0] ?? '0'}${fraction(digits.slice(1), places)}e${signed(point - 1, 2)}`;
}

function fixed({ digits, point }: Decimal, places = digits.length - point): string {
  if (point <= 0) return `0${fraction('0'.repeat(-point) + digits, places)}`;
  return digits.slice(0, point).padEnd(point, '0') + fraction(digits.slice(point), places);
}

function hexadecimal(size: number, places?: number): string {
  if (size === 0) return `0x0${fraction('', places ?? 0)}p+00`;
  const [mantissa, power] = binary(size);
  const length = mantissa.toString(2).length;
  let [bits, exponent] = [mantissa << BigInt(53 - length), power + length - 1];
  if (places !== undefined && places < 13) {
    const unit = 1n << BigInt(52 - 4 * places);
    const rest = bits % unit;
    bits += (rest * 2n > unit || (rest * 2n === unit && (bits & unit) !== 0n) ? unit : 0n) - rest;
    if (bits >> 53n) [bits, exponent] = [bits >> 1n, exponent + 1];
  }
  const digits = bits.toString(16).slice(1).replace(/0+$/, '');
  return `0x1${fraction(digits, places ?? digits.length)}p${signed(exponent, 2)}`;
}

function unsigned(size: number, form: string, precision?: number): string {
  if (form === 'b') return `${binary(size)[0]}p${signed(binary(size)[1], 1)}`;
  if (form === 'x') return hexadecimal(size, precision);
  const whole = precision === undefined ? shortest(size) : exact(size);
  const keeping = (more: number): Decimal => (precision === undefined ? whole : rounded(whole, precision + more));
  if (form === 'e') return scientific(keeping(1), precision);
  if (form === 'f') return fixed(keeping(whole.point), precision);
  const decimal = keeping(precision === 0 ? 1 : 0);
  const exponent = decimal.point - 1;
  return exponent < -4 || exponent >= Math.max(precision ?? 6, 1) ? scientific(decimal) : fixed(decimal);
}

/** As Go's `strconv.FormatFloat`, for the forms b, e, f, g and x. Without a precision, the shortest that reads back. */
export function formatFloat(value: number, form: string, precision?: number): string {
  if (Number.isNaN(value)) return 'NaN';
  if (!Number.isFinite(value)) return value > 0 ? '+Inf' : '-Inf';
  return (value < 0 || Object.is(value, -0) ? '-' : '') + unsigned(Math.abs(value), form, precision);
}
