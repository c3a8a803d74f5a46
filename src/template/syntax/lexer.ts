import { fail } from '../errors.js';
import { type Bytes, shown, toText } from '../go/bytes.js';

type Kind = 'text' | 'open' | 'close' | 'word' | 'field' | 'variable' | 'string' | 'character' | 'number' | 'sign';

export interface Token {
  readonly kind: Kind | 'eof';
  readonly text: Bytes;
  readonly start: number;
  readonly line: number;
  readonly followsSpace: boolean;
}

const NUMBER = String.raw`(?:0[xX][\da-fA-F_]*(?:\.[\da-fA-F_]*)?(?:[pP][+-]?[\d_]*)?|0[oObB][\d_]*|[\d_]*(?:\.[\d_]*)?(?:[eE][+-]?[\d_]*)?)i?`;
const INSIDE: readonly (readonly [Kind, RegExp])[] = [
  ['number', new RegExp(String.raw`(?=[+\-\d]|\.\d)[+-]?${NUMBER}(?:[+-]${NUMBER})?\w*`, 'y')],
  ['field', /\.[\w\x80-\xff]*/y],
  ['variable', /\$[\w\x80-\xff]*/y],
  ['word', /[\w\x80-\xff]+/y],
  ['string', /"(?:[^"\\\n]|\\[^\n])*"|`[^`]*`/y],
  ['character', /'(?:[^'\\\n]|\\[^\n])*'/y],
  ['sign', /:=|[=|(),]/y],
];
const SPACES = /[ \t\r\n]*/y;

function withoutTrailingSpace(text: Bytes): Bytes {
  let end = text.length;
  while (end > 0 && ' \t\r\n'.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

class Lexer {
  readonly tokens: Token[] = [];
  #at = 0;
  #line = 1;

  constructor(readonly source: Bytes) {
    while (this.#at < source.length) {
      const open = source.indexOf('{{', this.#at);
      const text = source.slice(this.#at, open < 0 ? undefined : open);
      const trims = open >= 0 && /^-[ \t\r\n]/.test(source.slice(open + 2, open + 4));
      this.#emit('text', trims ? withoutTrailingSpace(text) : text);
      this.#skip(text);
      if (open < 0) break;
      const line = this.#line;
      this.#skip(source.slice(open, open + (trims ? 4 : 2)));
      if (source.startsWith('/*', this.#at)) this.#comment();
      else this.#action(line);
    }
    this.#emit('eof', '');
  }

  #peek(pattern: RegExp): Bytes {
    pattern.lastIndex = this.#at;
    return pattern.exec(this.source)?.[0] ?? '';
  }

  #skip(text: Bytes): Bytes {
    this.#at += text.length;
    for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) this.#line++;
    return text;
  }

  #emit(kind: Token['kind'], text: Bytes, followsSpace = false): void {
    if (kind !== 'text' || text) this.tokens.push({ kind, text, start: this.#at, line: this.#line, followsSpace });
  }

  /** Passes the end of an action, if it is here. */
  #close(pattern: RegExp): boolean {
    const mark = this.#skip(this.#peek(pattern));
    if (mark.includes('-')) this.#skip(this.#peek(SPACES));
    return mark !== '';
  }

  #comment(): void {
    const end = this.source.indexOf('*/', this.#at + 2);
    if (end < 0) fail('a comment is not closed. Add "*/}}"', this.#line);
    this.#skip(this.source.slice(this.#at, end + 2));
    if (!this.#close(/(?:[ \t\r\n]-)?\}\}/y)) fail('a comment must end with "*/}}" or "*/ -}}"', this.#line);
  }

  #action(firstLine: number): void {
    this.#emit('open', '{{');
    for (;;) {
      const followsSpace = this.#skip(this.#peek(SPACES)) !== '';
      const [start, line] = [this.#at, this.#line];
      if (this.#close(followsSpace ? /-?\}\}/y : /\}\}/y)) {
        this.tokens.push({ kind: 'close', text: '}}', start, line, followsSpace });
        return;
      }
      if (start >= this.source.length) fail('an action is not closed. Add "}}"', firstLine);
      const [kind, pattern] = INSIDE.find(([, candidate]) => this.#peek(candidate)) ?? this.#unexpected();
      const text = this.#peek(pattern);
      this.#emit(kind, text, followsSpace);
      this.#skip(text);
      if (kind === 'word' || kind === 'field' || kind === 'variable') this.#checkName(text);
    }
  }

  #checkName(name: Bytes): void {
    if (!/^[.$]?[\p{L}\p{Nd}_]*$/u.test(toText(name))) fail('a name has a character that is no letter', this.#line);
    if (this.#peek(/-/y) && name.startsWith('.'))
      fail(`unexpected "-" after ${shown(name)}. For a name with a dash, write: index .Data "the-name"`, this.#line);
    if (this.#peek(/[^ \t\r\n.,|:()}]/y)) this.#unexpected(false);
  }

  #unexpected(mayBeQuote = true): never {
    const character = this.source.charAt(this.#at);
    if (mayBeQuote && '"`\''.includes(character)) fail('a quoted string is not closed', this.#line);
    return fail(`unexpected ${shown(character)} in an action`, this.#line);
  }
}

/** Comments and trimmed space are left out. The last token is `eof`. */
export const tokenize = (source: Bytes): Token[] => new Lexer(source).tokens;
