import { fail } from '../errors.js';
import { type Bytes, shown } from '../go/bytes.js';
import type { Cursor } from './cursor.js';
import type { Token } from './lexer.js';
import { characterIn, numberIn, stringIn } from './literals.js';
import type { Command, Operand, Pipeline, Term } from './nodes.js';

const KEYWORDS = new Set(['block', 'break', 'continue', 'define', 'else', 'end', 'if', 'range', 'template', 'with']);
const CONSTANTS = new Map([
  ['true', true],
  ['false', false],
  ['nil', null],
]);

function parseTerm(cursor: Cursor, token: Token): Term {
  const { kind, text, line } = token;
  if (kind === 'field') return { kind: 'dot' };
  if (kind === 'string') return { kind: 'literal', value: stringIn(token) };
  if (kind === 'character') return { kind: 'literal', value: characterIn(token) };
  if (kind === 'number') return numberIn(token);
  if (kind === 'variable') {
    if (!cursor.variables.has(text)) fail(`the variable ${shown(text)} is not defined here`, line);
    return { kind: 'variable', name: text };
  }
  if (text === '(') return { kind: 'group', pipeline: cursor.nested(() => parsePipeline(cursor, ')')) };
  if (kind !== 'word' || KEYWORDS.has(text)) cursor.unexpected('Expected a value or a function', token);
  const value = CONSTANTS.get(text);
  if (value !== undefined) return { kind: 'literal', value };
  cursor.onFunction(text, line);
  return { kind: 'function', name: text };
}

const isConstant = ({ term, fields }: Pick<Operand, 'term' | 'fields'>): boolean =>
  term.kind === 'literal' || term.kind === 'overflow' || (term.kind === 'dot' && fields.length === 0);
const isField = ({ kind, text }: Token): boolean => kind === 'field' && text !== '.';
const endsCommand = ({ text }: Token): boolean => text === '|' || text === ')' || text === '}}';

function parseOperand(cursor: Cursor): Operand {
  const first = cursor.next();
  const term = parseTerm(cursor, first);
  const fields = isField(first) ? [first.text.slice(1)] : [];
  while (!cursor.peek().followsSpace && !endsCommand(cursor.peek())) {
    if (!isField(cursor.peek()) || isConstant({ term, fields })) cursor.unexpected('Expected a space, "|" or "}}"');
    fields.push(cursor.next().text.slice(1));
  }
  return { term, fields, line: first.line, text: cursor.since(first) };
}

function parseVariables(cursor: Cursor, most: number): Pick<Pipeline, 'variables' | 'assigns'> {
  const variables: Bytes[] = [];
  while (cursor.peek().kind === 'variable' && [':=', '=', ','].includes(cursor.peek(1).text)) {
    variables.push(cursor.next().text);
    const sign = cursor.next();
    if (sign.text !== ',') return { variables, assigns: sign.text === '=' };
    if (variables.length === most) fail('too many variables. "range" sets two, and all else one', sign.line);
  }
  if (variables.length > 0) cursor.unexpected('Expected a variable and ":="');
  return { variables, assigns: false };
}

/** Reads up to and including `end`. */
export function parsePipeline(cursor: Cursor, end: ')' | '}}', mostVariables = 1): Pipeline {
  const declared = parseVariables(cursor, mostVariables);
  for (const name of declared.variables) cursor.variables.declare(name);
  const commands: Command[] = [];
  do {
    const command: [Operand, ...Operand[]] = [parseOperand(cursor)];
    if (commands.length > 0 && isConstant(command[0])) fail('only a function can follow "|"', command[0].line);
    while (!endsCommand(cursor.peek())) command.push(parseOperand(cursor));
    commands.push(command);
  } while (cursor.accept('|') && cursor.peek().text !== end);
  cursor.expect(end);
  return { ...declared, commands };
}
