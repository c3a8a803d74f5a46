import { fail } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import { LIMITS } from '../limits.js';
import { type Token, tokenize } from './lexer.js';
import { Variables } from './variables.js';

/** The parser's place among the tokens, and what is in scope there. */
export class Cursor {
  variables = new Variables();
  readonly #tokens: Token[];
  #at = 0;
  #depth = 0;

  constructor(
    readonly source: Bytes,
    /** Is told of each function that is named, and refuses those that cannot be used. */
    readonly onFunction: (name: Bytes, line: number) => void,
  ) {
    this.#tokens = tokenize(source);
  }

  peek(ahead = 0): Token {
    return this.#tokens[Math.min(this.#at + ahead, this.#tokens.length - 1)] as Token;
  }

  next(): Token {
    const token = this.peek();
    this.#at++;
    return token;
  }

  /** Passes the next token if it is this word or sign. */
  accept(text: string): boolean {
    if (this.peek().text !== text) return false;
    this.#at++;
    return true;
  }

  expect(text: string): void {
    if (!this.accept(text)) this.unexpected(`Expected "${text}"`);
  }

  unexpected(advice: string, token = this.peek()): never {
    const isLiteral = ['string', 'character', 'number'].includes(token.kind);
    return fail(`unexpected ${isLiteral ? token.kind : shown(token.text)}. ${advice}`, token.line);
  }

  /** The source from a token up to the last one that was passed. */
  since(first: Token): Bytes {
    const last = this.peek(-1);
    return this.source.slice(first.start, last.start + last.text.length);
  }

  nested<T>(parse: () => T): T {
    if (++this.#depth > LIMITS.nesting)
      fail(`blocks or parentheses are nested deeper than the limit of ${LIMITS.nesting} levels`, this.peek().line);
    const result = parse();
    this.#depth--;
    return result;
  }
}
