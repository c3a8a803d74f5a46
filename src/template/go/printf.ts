import { checkBytes } from '../limits.js';
import { type Bytes, codeOf, fromCode, runes } from './bytes.js';
import { formatValue } from './print.js';
import { integerOf, typeOf, type Value } from './values.js';

/** Go's own bound on a width or precision. */
const WIDEST = 1_000_000;

/** Reads a format from left to right. Like Go, it notes mistakes in the output and carries on. */
class Formatter {
  #at = 0;
  #next = 0;
  #output = '';
  #isReordered = false;
  #isBadIndex = false;

  constructor(
    readonly format: Bytes,
    readonly values: readonly Value[],
  ) {}

  run(): Bytes {
    for (;;) {
      this.#output += this.#take(/[^%]*/y);
      if (!this.#take(/%/y)) break;
      this.#directive();
      checkBytes(this.#output.length);
    }
    const extra = this.#isReordered ? [] : this.values.slice(this.#next);
    if (extra.length === 0) return this.#output;
    const notes = extra.map((value) => (value === null ? '<nil>' : `${typeOf(value)}=${formatValue(value)}`));
    return `${this.#output}%!(EXTRA ${notes.join(', ')})`;
  }

  #take(pattern: RegExp): string {
    pattern.lastIndex = this.#at;
    const text = pattern.exec(this.format)?.[0] ?? '';
    this.#at += text.length;
    return text;
  }

  /** Reads `[n]`, and says whether it was there. */
  #index(): boolean {
    const text = this.format.length - this.#at < 3 ? this.#take(/\[/y) : this.#take(/\[(?:[^\]]*\])?/y);
    if (!text) return false;
    this.#isReordered = true;
    const position = /^\[\d{1,7}\]$/.test(text) ? Number(text.slice(1, -1)) : undefined;
    if (position && position <= this.values.length) this.#next = position - 1;
    else this.#isBadIndex = true;
    return position !== undefined;
  }

  #written(): number | undefined {
    const digits = this.#take(/\d*/y);
    if (Number(digits.slice(0, -1)) <= WIDEST) return digits ? Number(digits) : undefined;
    this.#at = this.format.length;
    return undefined;
  }

  /** The operand of a `*`. */
  #given(least: number, complaint: string): number | undefined {
    const size = Number(this.#next < this.values.length ? integerOf(this.values[this.#next++] ?? null) : undefined);
    if (size >= least && size <= WIDEST) return size;
    this.#output += complaint;
    return undefined;
  }

  #directive(): void {
    this.#isBadIndex = false;
    const flags = this.#take(/[#0+\- ]*/y);
    let width: number | undefined;
    let precision: number | undefined;
    let isIndexed = this.#index();
    if (this.#take(/\*/y)) [width, isIndexed] = [this.#given(-WIDEST, '%!(BADWIDTH)'), false];
    else width = this.#written();
    if (isIndexed && width !== undefined) this.#isBadIndex = true;
    if (this.#take(/\.(?=[^])/y)) {
      if (isIndexed) this.#isBadIndex = true;
      isIndexed = this.#index();
      if (this.#take(/\*/y)) [precision, isIndexed] = [this.#given(0, '%!(BADPREC)'), false];
      else precision = this.#written() ?? 0;
    }
    if (!isIndexed) this.#index();
    const [rune] = runes(this.format.slice(this.#at, this.#at + 4));
    this.#at += rune?.length ?? 0;
    this.#output += rune === undefined ? '%!(NOVERB)' : this.#operand(fromCode(codeOf(rune)), flags, width, precision);
  }

  #operand(verb: Bytes, flags: string, width = 0, precision?: number): Bytes {
    if (verb === '%') return '%';
    if (this.#isBadIndex) return `%!${verb}(BADINDEX)`;
    if (this.#next >= this.values.length) return `%!${verb}(MISSING)`;
    const [plus, sharp, minus] = [flags.includes('+'), flags.includes('#'), flags.includes('-') || width < 0];
    return formatValue(this.values[this.#next++] ?? null, {
      verb,
      minus,
      precision,
      width: Math.abs(width),
      space: flags.includes(' '),
      zero: flags.includes('0') && !minus,
      ...(verb === 'v' ? { withNames: plus, asSource: sharp } : { plus, sharp }),
    });
  }
}

export const sprintf = (format: Bytes, values: readonly Value[]): Bytes => new Formatter(format, values).run();
