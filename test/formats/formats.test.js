import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { env } from '../../src/formats/env.ts';
import { json, stringifyJson } from '../../src/formats/json.ts';
import { yaml } from '../../src/formats/yaml.ts';
import { InvalidValueError } from '../../src/store/errors.ts';
import { tempFile } from '../support/fixtures.js';
import { output } from '../support/processes.js';
import { runs } from '../support/property.js';

const FORMATS = { json, yaml };
const secretOf = (object) => json.parse(Buffer.from(JSON.stringify(object)));
const compact = (format, bytes) => stringifyJson(format.parse(Buffer.from(bytes)));

const TRICKY = ['no', 'No', 'on', 'y', '007', '1e3', '0x1F', '1:30', '~', 'null', '', ' a ', 'a\n', 'a\n\n', 'a\r\nb'];
const MORE = [
  '2001-01-01',
  '- a',
  'a: b',
  '# a',
  '<<',
  '=',
  '---\n',
  'a\n...\n',
  '\uFEFFa',
  '\u0085',
  '\u2028',
  '__proto__',
];
const string = fc.oneof(fc.constantFrom(...TRICKY, ...MORE), fc.string({ unit: 'binary' }), fc.string());
const value = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    string,
    fc.boolean(),
    fc.constant(null),
    fc.integer(),
    fc.array(tie('value')),
    tie('object'),
  ),
  object: fc.dictionary(string, tie('value')),
}));

const SAVED_AS = {
  'as it is': (text) => text,
  'with a byte-order mark': (text) => `\uFEFF${text}`,
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with trailing blank lines': (text) => `${text}\n\n`,
  'as UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'as UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
};

describe.for(Object.entries(FORMATS))('%s', ([, format]) => {
  test.for(Object.entries(SAVED_AS))('a secret that is saved %s is the same secret', ([, save]) =>
    fc.assert(
      fc.property(value.object, (object) => {
        const secret = secretOf(object);
        expect(compact(format, save(format.render(secret).toString()))).toBe(stringifyJson(secret));
      }),
      runs(150),
    ),
  );

  test('numbers keep their digits', () => {
    const text = '{"a":12345678901234567890,"b":1.10,"c":1e3,"d":-0}';
    expect(compact(format, format.render(json.parse(Buffer.from(text))))).toBe(text);
  });
});

test.for(['1.1', '1.2'])('strings stay strings for a reader of YAML %s', (version) => {
  const object = Object.fromEntries([...TRICKY, '2001-01-01', '1_000', '.inf'].map((text) => [text, text]));
  expect(parseYaml(yaml.render(secretOf(object)).toString(), { version })).toEqual(object);
});

test.for([
  ['json', '{"a": "hunter2",\n}', /invalid JSON .* at line 2, column 1/],
  ['json', '{"a": hunter2}', /invalid JSON .* at line 1, column 7/],
  ['json', '{"a": 1} "hunter2"', /invalid JSON/],
  ['json', '{"hunter2": 1, "hunter2": 2}', /duplicate key at line 1, column 16/],
  ['json', '["hunter2"]', /top level is not an object/],
  ['json', '{"a": "hunter2\\ud800"}', /unpaired surrogate/],
  ['json', Buffer.from('{"a": "hunter2\xe9"}', 'latin1'), /not valid UTF-8/],
  ['json', `{"a": ${'['.repeat(500_000)}`, /nesting deeper than 64/],
  ['json', ' \n', /empty/],
  ['yaml', 'a: "hunter2\nb: [', /invalid YAML/],
  ['yaml', 'hunter2: 1\nhunter2: 2', /duplicate key at line 2/],
  ['yaml', 'hunter2', /top level is not an object/],
  ['yaml', 'a: 007', /ambiguous value \(put it in quotes\)/],
  ['yaml', 'a: &x hunter2\nb: *x', /an alias or a tag/],
  ['yaml', 'a: !hunter2 b', /invalid YAML/],
  ['yaml', 'a: 1\n---\nb: hunter2', /second YAML document/],
  ['yaml', `a: ${'['.repeat(500_000)}`, /nesting deeper than 64/],
  ['yaml', `a:\n${'- '.repeat(200_000)}`, /nesting deeper than 64/],
])('%s refuses case %$ with the cause, and quotes nothing', ([name, bytes, cause]) => {
  const parse = () => FORMATS[name].parse(Buffer.from(bytes));
  expect(parse).toThrow(InvalidValueError);
  expect(parse).toThrow(cause);
  expect(parse).not.toThrow('hunter2');
});

test.for(['json', 'yaml'])('%s takes 64 levels and not 65', (name) => {
  const nested = (levels) => `{"a":${'['.repeat(levels - 1)}${']'.repeat(levels - 1)}}`;
  expect(compact(FORMATS[name], nested(64))).toBe(nested(64));
  expect(() => compact(FORMATS[name], nested(65))).toThrow('nesting');
});

test.for(['bash', 'sh'])('%s reads back any value of an env file, and runs none', async (shell) => {
  const values = [`'"$(exit 1)\`exit 1\`\\`, 'a\nb\n', ...fc.sample(string, runs(50))].map((text) =>
    text.replaceAll('\0', ''),
  );
  const file = tempFile(env.render(secretOf({ ...values, 'x\nexit 1 #': 'y', 'a-b': '1', a_b: '2' })));
  const script = `. ${file}; printf '%s\\0' ${values.map((_, n) => `"$_${n}"`).join(' ')} "$x_exit_1__" "$a_b"`;
  expect((await output(shell, ['-ec', script])).split('\0')).toEqual([...values, 'y', '2', '']);
});
