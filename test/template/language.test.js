import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as kvfs from '../../src/template/template.ts';
import { runs } from '../support/property.js';
import { agrees, MOMENT, outcomeOf } from './go/outcome.js';
import { scraps, templates } from './go/random.js';
import { failure, parse, render } from './render.js';

test('every recorded template ends as it does in Go', async () => {
  const now = vi.spyOn(Date, 'now').mockReturnValue(MOMENT);
  onTestFinished(() => now.mockRestore());
  const lines = readFileSync(new URL('../fixtures/go-templates.jsonl', import.meta.url), 'utf8')
    .trimEnd()
    .split('\n');
  const differences = [];
  for (const go of lines.map((line) => JSON.parse(line))) {
    const ours = await outcomeOf(kvfs, go.source);
    if (!agrees(ours, go)) differences.push({ go, ours });
  }
  expect(differences).toEqual([]);
  expect(lines.length).toBeGreaterThan(1000);
});

// Debian's Go 1.19 is older than these. They follow the documentation of Go 1.23.
test.each([
  ['{{range 3}}{{.}}{{end}}|{{range $i := 2}}{{$i}}{{end}}|{{range -1}}x{{else}}none{{end}}', '012|01|none'],
  ['{{range parseInt "2"}}{{printf "%T " .}}{{end}}', 'int64 int64 '],
  ['{{with 0}}a{{else with ""}}b{{else with "c"}}{{.}}{{else}}d{{end}}', 'c'],
  ['{{$i := 0}}{{$x := 0}}{{range $i, $x = split "," "a,b"}}{{end}}{{$i}}{{$x}}', '1b'],
])('%s', async (source, output) => expect(await render(source)).toBe(output));

test.each([
  ['a\n{{ if true }}\nb', 'line 2: "if" has no {{ end }}'],
  ['\n\n{{ end }}', 'line 3: unexpected "end". No "if", "with" or "range" is open'],
  ['{{/*\n*/ -}}\n{{ print\n"a }}', 'line 4: a quoted string is not closed'],
  ['\n{{ print 1\n\n', 'line 2: an action is not closed'],
  ['{{ .Data.db-host }}', 'For a name with a dash, write: index .Data "the-name"'],
  ['{{ regexMatch "\\d" "1" }}', 'unknown escape. Double the backslash'],
  ['\n{{ keyOrDefualt "a" "b" }}', 'line 2: unknown function "keyOrDefualt". Did you mean "keyOrDefault"?'],
  ['{{ "" | default "b" }}', 'Did you mean "sprig_default"?'],
  ['{{ constructor }}', 'unknown function "constructor"'],
  [
    '{{ if false }}\n{{ range service "web" }}{{ end }}{{ end }}',
    `line 2: the function "service" needs Consul's service`,
  ],
  ['{{ plugin "date" }}', 'runs a program'],
  ['{{ define "unused" }}{{ file "a" }}{{ end }}', 'reads another file'],
  ['{{ "a" | writeToFile "a" "" "" "0644" }}', 'writes another file'],
])('%j is refused when it is parsed', (source, message) => {
  expect(() => parse(source)).toThrow(kvfs.TemplateError);
  expect(() => parse(source)).toThrow(/^template "app.tmpl", line \d+: /);
  expect(() => parse(source)).toThrow(message);
});

test('an error in a render has the line of the command that failed', async () => {
  const source = '{{ define "t" }}\n{{ print 1\n | len | parseInt }}{{ end }}\n\n{{ executeTemplate "t" }}';
  expect(await failure(source)).toMatch(/line 3: argument 1 of parseInt must be of type string, but is int/);
  expect(await failure('\n{{ parseInt "a" }}')).toMatch(/line 2: parseInt: the text is not an integer/);
});

test('any source is rendered or gives a TemplateError, and never crashes or hangs', async () => {
  const damaged = fc
    .tuple(templates, fc.nat(200), fc.nat(5), fc.oneof(scraps, fc.string({ unit: 'binary', maxLength: 3 })))
    .map(([source, at, length, inserted]) => source.slice(0, at) + inserted + source.slice(at + length));
  const endings = new Set();
  const property = fc.asyncProperty(damaged, async (source) => {
    endings.add((await outcomeOf(kvfs, source)).failed);
  });
  await fc.assert(property, runs(1500));
  expect(endings).toEqual(new Set(['parse', 'render', undefined]));
});

test('text that is not UTF-8 passes unharmed', async () => {
  const source = Buffer.from('\xff\0\xc3{{ "\xfe" }}\r\n', 'latin1');
  expect(await parse(source).render({})).toEqual(Buffer.from('\xff\0\xc3\xfe\r\n', 'latin1'));
});
