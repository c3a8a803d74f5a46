import { isMap, isScalar, isSeq, Scalar, type Node } from 'yaml';
import { DEEPEST, isWellFormed, JsonNumber, SyntaxProblem, type Json } from './secret.js';
import { parseDocuments, problemOf, QUOTE_IT, TOO_DEEP } from './yaml-syntax.js';

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
/** After a value, `# words` is a remark. `#abc` is as likely the rest of a password. */
const DOUBTFUL_COMMENT = /[ \t]+#(?![ \t]+\S)/y;

/** Reads a secret. What is typed without quotes is kept as that text, or as a value that is spelled so, or refused. */
export function parseYaml(text: string): Json {
  const refuse = (problem: string, node: unknown, fix?: string): never => {
    throw new SyntaxProblem(problem, text, (node as Node).range?.[0] ?? 0, fix);
  };
  const noValue = (node: unknown): never =>
    refuse(
      'a missing value',
      node,
      `Put text that starts with "#", "&", "|", ">" or "{" in quotes, or write null or ""`,
    );

  function assertBare(node: unknown): void {
    if ((isScalar(node) || isMap(node) || isSeq(node)) && !node.tag && !node.anchor) return;
    refuse('an anchor, an alias or a tag, which the store cannot hold,', node, QUOTE_IT);
  }

  function toJson(node: unknown, depth: number): Json {
    assertBare(node);
    if (isScalar(node)) return node.type === Scalar.PLAIN ? plain(node) : textOf(node);
    if (depth > DEEPEST) refuse(TOO_DEEP, node);
    if (isSeq(node)) return node.items.map((item) => toJson(item, depth + 1));
    const object = new Map<string, Json>();
    for (const { key, value } of isMap(node) ? node.items : []) {
      if (!isScalar(key)) return refuse('a key that is not text', node, QUOTE_IT);
      assertBare(key);
      const name = typeof key.value === 'string' ? textOf(key) : (key.source ?? '');
      if (object.has(name)) refuse('a duplicate key', key);
      object.set(name, value === null ? noValue(key) : toJson(value, depth + 1));
    }
    return object;
  }

  function textOf(node: Scalar): string {
    const value = node.value as string;
    const isBlock = node.type === Scalar.BLOCK_LITERAL || node.type === Scalar.BLOCK_FOLDED;
    if (isBlock && value.trim() === '') noValue(node);
    return isWellFormed(value) ? value : refuse('an unpaired surrogate', node);
  }

  function plain(node: Scalar): Json {
    const [start = 0, end = 0] = node.range ?? [];
    const [typed, { value }] = [text.slice(start, end), node];
    if (typed === '') noValue(node);
    if (typed.includes('\n'))
      refuse('a value whose lines would be joined', node, 'Write it on one line, or as a block after "|"');
    DOUBTFUL_COMMENT.lastIndex = end;
    if (DOUBTFUL_COMMENT.test(text))
      refuse('a value that " #" cuts short', node, 'Put it in quotes, or start the comment with "# "');
    if (typeof value === 'string') return textOf(node);
    if (typeof value === 'boolean' || value === null)
      return typed === String(value)
        ? value
        : refuse('an ambiguous value (put it in quotes, or write true, false or null)', node);
    // Whether 007, 0x1F or 12e3456 is meant as text or as a number cannot be known.
    const isNumber = JSON_NUMBER.test(typed) && Number.isFinite(Number(typed));
    return isNumber ? new JsonNumber(typed, true) : refuse('an ambiguous value (put it in quotes)', node);
  }

  const [document, another] = parseDocuments(text);
  if (another) refuse('a second YAML document', another);
  const [warning] = document?.warnings ?? [];
  if (warning) throw problemOf(warning, text);
  const top = document?.contents;
  return isMap(top) || isSeq(top) ? toJson(top, 1) : null;
}
