import { Composer, isScalar, Lexer, Parser, visit, type CST, type Document, type YAMLError } from 'yaml';
import { DEEPEST, SyntaxProblem } from './secret.js';

export const QUOTE_IT = 'If it is text, put it in quotes';
export const TOO_DEEP = `nesting deeper than ${DEEPEST} levels`;

/** What a value that starts with one of YAML's signs, or has ": " in it, ends up as. */
const UNQUOTED = /^(BAD_SCALAR_START|BAD_ALIAS|TAG_RESOLVE_FAILED|BLOCK_AS_IMPLICIT_KEY|UNEXPECTED_TOKEN)$/;

/** Throws `SyntaxProblem` for what is not YAML. It always gives one document at least. */
export function parseDocuments(text: string): Document.Parsed[] {
  // The composer recurses, so depth is checked while tokens are read.
  function* tokens(): Generator<CST.Token> {
    const parser = new Parser();
    for (const lexeme of new Lexer().lex(text)) {
      yield* parser.next(lexeme);
      if (parser.stack.length > DEEPEST + 4) throw new SyntaxProblem(TOO_DEEP, text, parser.offset);
    }
    yield* parser.end();
  }

  // The library's own search for duplicate keys takes quadratic time.
  const documents = [...new Composer({ schema: 'core', uniqueKeys: false }).compose(tokens(), true, text.length)];
  const error = documents.flatMap(({ errors }) => errors)[0];
  if (error) throw problemOf(error, text);
  return documents;
}

/** For a file that is stored as it is typed: it may use all of YAML, but not what every reader refuses. */
export function checkYaml(text: string): void {
  for (const document of parseDocuments(text)) {
    const anchors = new Set<string | undefined>();
    visit(document, {
      Alias(_, { source, range }) {
        if (!anchors.has(source))
          throw new SyntaxProblem('an alias without its anchor', text, range?.[0] ?? 0, QUOTE_IT);
      },
      Map(_, { anchor, items }) {
        anchors.add(anchor);
        const names = new Set<unknown>();
        for (const { key } of items) {
          if (!isScalar(key) || key.value === '<<') continue;
          if (names.has(key.value)) throw new SyntaxProblem('a duplicate key', text, key.range?.[0] ?? 0);
          names.add(key.value);
        }
      },
      Value: (_, { anchor }) => void anchors.add(anchor),
    });
  }
}

/** The library's messages quote the text, so only its codes are shown. */
export function problemOf({ code, pos }: YAMLError, text: string): SyntaxProblem {
  const problem = `invalid YAML (${code.replaceAll('_', ' ').toLowerCase()})`;
  return new SyntaxProblem(problem, text, pos[0], UNQUOTED.test(code) ? QUOTE_IT : undefined);
}
