import { quote } from '../../base/quote.js';
import { JsonNumber, type Json, type Secret } from '../../formats/secret.js';
import { InvalidValueError } from '../../store/errors.js';

/**
 * KV version 2 stores a number as it is sent, and reads it back through a double. So it rounds a long one, respells
 * 1.10, and can never again read a secret that holds one out of range. Go and JavaScript print a double alike.
 */
export function assertNumbersSurvive(data: Secret, current: Secret | undefined): void {
  // What Vault has given out, it takes back.
  const known = new Set([...numbersIn(current)].map(({ text }) => text));
  for (const [field, value] of data) {
    for (const number of numbersIn(value)) {
      const harm = known.has(number.text) ? undefined : harmTo(number);
      if (harm)
        throw new InvalidValueError(
          `the field ${quote(field)} has a number that KV version 2 ${harm}. Put it in quotes to store it as text`,
        );
    }
  }
}

function harmTo({ text, mayBeText }: JsonNumber): string | undefined {
  const double = Number(text);
  if (!Number.isFinite(double)) return 'could never read back';
  if (exactValue(String(double)) !== exactValue(text)) return 'would round';
  return mayBeText && String(double) !== text ? 'would spell differently, as it turns 1.10 into 1.1' : undefined;
}

/** The same for all spellings of one magnitude. */
function exactValue(text: string): string {
  const [, whole = '', fraction = '', exponent = '0'] = /^-?(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(text) ?? [];
  const digits = (whole + fraction).replace(/^0+/, '');
  const significant = digits.slice(0, [...digits].findLastIndex((digit) => digit !== '0') + 1);
  return significant && `0.${significant}e${Number(exponent) + digits.length - fraction.length}`;
}

function* numbersIn(value: Json | undefined): Generator<JsonNumber> {
  if (value instanceof JsonNumber) yield value;
  else if (value instanceof Map || Array.isArray(value)) for (const item of value.values()) yield* numbersIn(item);
}
