import { fail } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import { trimSpace } from '../go/strings.js';
import type { Cursor } from './cursor.js';
import type { Token } from './lexer.js';
import { stringIn } from './literals.js';
import type { Control, Definitions, Node } from './nodes.js';
import { parsePipeline } from './pipelines.js';
import { Variables } from './variables.js';

const isBlank = (nodes: readonly Node[]): boolean =>
  nodes.every((node) => node.kind === 'text' && !trimSpace(node.text));

class Parser {
  readonly definitions = new Map<Bytes, readonly Node[]>();
  #loops = 0;

  constructor(readonly cursor: Cursor) {
    const nodes = this.#list(true);
    if (cursor.peek().kind !== 'eof') cursor.unexpected('No "if", "with" or "range" is open');
    this.#define('', nodes, 1);
  }

  #define(name: Bytes, nodes: readonly Node[], line: number): void {
    if (isBlank(this.definitions.get(name) ?? [])) this.definitions.set(name, nodes);
    else if (!isBlank(nodes)) fail(`the template ${shown(name)} is defined twice`, line);
  }

  /** Stops at the end of the source, or before the word `else` or `end`. */
  #list(isTop = false): Node[] {
    const { cursor } = this;
    const nodes: Node[] = [];
    while (cursor.peek().kind !== 'eof') {
      const { kind, text, line } = cursor.next();
      const word = cursor.peek();
      if (kind === 'text') nodes.push({ kind, text, line });
      else if (word.text === 'else' || word.text === 'end') break;
      else if (isTop && cursor.accept('define')) {
        const name = this.#name();
        cursor.expect('}}');
        this.#definition(name, word);
      } else nodes.push(this.#action(word));
    }
    return nodes;
  }

  #action(word: Token): Node {
    const { cursor } = this;
    const { text, line } = word;
    if (text === 'if' || text === 'with' || text === 'range') return cursor.nested(() => this.#control(text));
    if (text === 'break' || text === 'continue') {
      if (this.#loops === 0) fail(`"${text}" is outside of a "range"`, line);
      cursor.next();
      cursor.expect('}}');
      return { kind: text, line };
    }
    if (!cursor.accept('template') && !cursor.accept('block'))
      return { kind: 'action', line, pipeline: parsePipeline(cursor, '}}') };
    const name = this.#name();
    const pipeline = text === 'template' && cursor.accept('}}') ? undefined : parsePipeline(cursor, '}}');
    if (text === 'block') cursor.nested(() => this.#definition(name, word));
    return { kind: 'template', line, name, pipeline };
  }

  #name(): Bytes {
    if (this.cursor.peek().kind !== 'string') this.cursor.unexpected("Expected a template's name in quotes");
    return stringIn(this.cursor.next());
  }

  #definition(name: Bytes, opening: Token): void {
    const outer = [this.cursor.variables, this.#loops] as const;
    [this.cursor.variables, this.#loops] = [new Variables(), 0];
    this.#define(name, this.#list(), opening.line);
    this.#end(opening);
    [this.cursor.variables, this.#loops] = outer;
  }

  #end({ text, line }: Token): void {
    if (this.cursor.peek().kind === 'eof') fail(`"${text}" has no {{ end }}`, line);
    this.cursor.expect('end');
    this.cursor.expect('}}');
  }

  /** A chain of `else if` is read in a loop, so that its length does not count as nesting. */
  #control(kind: Control['kind']): Control {
    const { cursor } = this;
    const [opening, closeScope, loops] = [cursor.peek(), cursor.variables.open(), kind === 'range' ? 1 : 0];
    const branches: Omit<Control, 'otherwise'>[] = [];
    let otherwise: Node[] = [];
    for (;;) {
      const { line } = cursor.next();
      const pipeline = parsePipeline(cursor, '}}', 1 + loops);
      this.#loops += loops;
      branches.push({ kind, line, pipeline, body: this.#list() });
      this.#loops -= loops;
      if (!cursor.accept('else')) break;
      if (kind !== 'range' && cursor.peek().text === kind) continue;
      cursor.expect('}}');
      otherwise = this.#list();
      break;
    }
    this.#end(opening);
    closeScope();
    return branches.reduceRight((rest, branch) => [{ ...branch, otherwise: rest }], otherwise)[0] as Control;
  }
}

export const parse = (cursor: Cursor): Definitions => new Parser(cursor).definitions;
