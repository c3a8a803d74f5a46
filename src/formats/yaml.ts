import {
  Composer,
  Document,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  Pair,
  Parser,
  Scalar,
  YAMLMap,
  YAMLSeq,
  type CST,
  type Node,
  type ScalarTag,
} from 'yaml';
import {
  asSecret,
  DEEPEST,
  isWellFormed,
  JsonNumber,
  savedText,
  sortedEntries,
  SyntaxProblem,
  type Format,
  type Json,
} from './secret.js';

const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;
/** Lines that a `|` block gives back unchanged, also after an editor has added blank lines or changed line endings. */
const BLOCK_SAFE = /^([!-~]([ -~]*[!-~])?\n)+([!-~]([ -~]*[!-~])?)?$/;
/** What no YAML 1.1 or 1.2 reader takes for anything but a string. */
const PLAIN_SAFE = /^(?!(y|n|yes|no|on|off|true|false|null)$)[a-z_/][\w./@+=-]*$/i;

const exactNumber: ScalarTag = {
  tag: 'tag:yaml.org,2002:float',
  default: true,
  identify: (value) => value instanceof JsonNumber,
  resolve: (text) => new JsonNumber(text),
  stringify: ({ value }) => (value as JsonNumber).text,
};

function toNode(value: Json, isKey = false): Node {
  if (Array.isArray(value)) return Object.assign(new YAMLSeq(), { items: value.map((item) => toNode(item)) });
  if (value instanceof Map) {
    return Object.assign(new YAMLMap(), {
      items: sortedEntries(value).map(([key, item]) => new Pair(toNode(key, true), toNode(item))),
    });
  }
  const scalar = new Scalar(value);
  if (typeof value === 'string' && !PLAIN_SAFE.test(value)) {
    scalar.type = !isKey && BLOCK_SAFE.test(value) ? Scalar.BLOCK_LITERAL : Scalar.QUOTE_DOUBLE;
  }
  return scalar;
}

function parseYaml(text: string): Json {
  const refuse = (problem: string, offset = 0): never => {
    throw new SyntaxProblem(problem, text, offset);
  };
  const tooDeep = `nesting deeper than ${DEEPEST} levels`;

  // The composer recurses, so depth is checked while tokens are read.
  function* tokens(): Generator<CST.Token> {
    const parser = new Parser();
    for (const lexeme of new Lexer().lex(text)) {
      yield* parser.next(lexeme);
      if (parser.stack.length > DEEPEST + 4) refuse(tooDeep, parser.offset);
    }
    yield* parser.end();
  }

  function toJson(node: unknown, depth: number): Json {
    if (node === null) return null;
    const offset = (node as Node).range?.[0];
    if ((isMap(node) || isSeq(node)) && depth > DEEPEST) refuse(tooDeep, offset);
    if (isSeq(node) && !node.tag) return node.items.map((item) => toJson(item, depth + 1));
    if (isMap(node) && !node.tag) {
      const object = new Map<string, Json>();
      for (const { key, value } of node.items) {
        if (!isScalar(key)) return refuse('a key that is not text', offset);
        const name = typeof key.value === 'string' ? (toJson(key, depth) as string) : (key.source ?? '');
        if (object.has(name)) refuse('a duplicate key', key.range?.[0]);
        object.set(name, toJson(value, depth + 1));
      }
      return object;
    }
    const { value, source = '' } = isScalar(node)
      ? node
      : refuse('an alias or a tag, which Vault cannot store,', offset);
    if (typeof value === 'string') return isWellFormed(value) ? value : refuse('an unpaired surrogate', offset);
    if (typeof value === 'boolean' || value === null) return value;
    // Whether 007 or 0x1F is meant as text or as a number cannot be known.
    return JSON_NUMBER.test(source) ? new JsonNumber(source) : refuse('an ambiguous value (put it in quotes)', offset);
  }

  const [document, another] = new Composer({ schema: 'core', uniqueKeys: false }).compose(tokens(), true, text.length);
  if (another) refuse('a second YAML document', another.range[0]);
  // The library's messages quote the text, so only its codes are shown.
  const [error] = [...(document?.errors ?? []), ...(document?.warnings ?? [])];
  if (error) refuse(`invalid YAML (${error.code.replaceAll('_', ' ').toLowerCase()})`, error.pos[0]);
  return toJson(document?.contents ?? null, 1);
}

export const yaml: Format = {
  name: 'yaml',
  render(secret) {
    const document = new Document(null, { customTags: [exactNumber] });
    document.contents = toNode(secret);
    return Buffer.from(document.toString({ lineWidth: 0, doubleQuotedAsJSON: true }));
  },
  parse: (bytes) => asSecret(parseYaml(savedText(bytes))),
};
