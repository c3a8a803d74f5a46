import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DeniedError } from '../../src/store/errors.ts';
import { FUNCTIONS } from '../../src/template/functions/table.ts';
import { TemplateError } from '../../src/template/template.ts';
import { runs } from '../support/property.js';
import { failure, parse, render, reply } from './render.js';

const VALUE = 'hunter2';
const world = {
  keys: { 'app/env/a': '1', 'app/envoy/b': '2', 'app/environment': '3', password: VALUE },
  env: { STAGE: 'prod' },
  secrets: () => ['ann'],
  secret: ({ path }) =>
    ({
      db: reply({ data: { password: VALUE, nothing: null, port: 7357, map: { [VALUE]: [VALUE] } } }),
      v2: reply({ data: { data: { password: VALUE }, metadata: {} } }),
      deleted: reply({ data: { data: null, metadata: { deletion_time: '2026-01-01T00:00:00Z' } } }),
    })[path],
};
const withData = (action) => `{{ with (secret "db").Data }}${action}{{ end }}`;

describe('what is missing is an error that names it', () => {
  test.each([
    ['{{ key "app/none" }}', 'the key "app/none" does not exist'],
    ['{{ $s := env "STAGE" }}{{ printf "app/%s" $s | key }}', 'the key "app/prod" does not exist'],
    ['{{ range split "," "a,b" }}{{ key . }}{{ end }}', 'the key "a" does not exist'],
    ['{{ range ls "app/env" }}{{ key (print .Path "/" .Key) }}{{ end }}', 'the key "app/env/a/a" does not exist'],
    ['{{ range secrets "team" }}{{ secret (print "team/" .) }}{{ end }}', 'the secret "team/ann" does not exist'],
    ['{{ with secret "none" }}{{ end }}', 'the secret "none" does not exist'],
    ['{{ with secret "deleted" }}{{ end }}', 'the secret "deleted" does not exist'],
    ['{{ safeLs "none" }}', 'the directory "none" has no keys'],
    ['{{ safeTree "none" }}', 'the directory "none" has no keys'],
    ['{{ mustEnv "NONE" }}', 'the environment variable "NONE" is empty or not set'],
    ['{{ scratch.Get "none" }}', 'the scratch entry "none" is missing'],
    ['{{ .Data.password }}', 'there is none outside of "with" and "range"'],
    ['{{ (secret "v2").Data.password }}', 'is missing. In KV version 2 the fields are in .Data.data'],
    ['{{ (secret "v2").Data.typo }}', 'is missing. Correct the name'],
    ['{{ (secret "db").Data.data.password }}', 'is missing. Only KV version 2 has .Data.data'],
    [withData('{{ .nothing }}'), '".nothing" gives null'],
    [withData('{{ index . "pass-word" }}'), 'the field "pass-word" is missing'],
  ])('%s', async (source, message) => expect(await failure(source, world)).toContain(message));

  test.each([
    '{{ .typo }}',
    '{{ .typo.deeper }}',
    '{{ $x := .typo }}{{ $x.deeper }}',
    '{{ or .other .typo }}',
    '{{ printf "%s" .typo }}',
    '{{ print .typo }}',
    '{{ .typo | toJSON }}',
    '{{ .typo | html }}',
    '{{ .typo | base64Encode }}',
    '{{ .typo | sprig_quote }}',
    '{{ .typo | sprig_int }}',
    '{{ scratch.MapSet "m" "k" .typo }}{{ scratch.Get "m" | toYAML }}',
    '{{ sprig_list .typo }}',
    '{{ block "b" .typo }}{{ . }}{{ end }}',
  ])('%s', async (action) => expect(await failure(withData(action), world)).toContain('the field ".typo" is missing'));
});

test('a listing stays within its directory', async () => {
  expect(await render('{{ range ls "app/env" }}{{ .Path }} {{ end }}', world)).toBe('app/env/a ');
  expect(await render('{{ range tree "app/env" }}{{ .Path }} {{ end }}', world)).toBe('app/env/a ');
  expect(await render('{{ range ls "/" }}{{ .Path }} {{ end }}', world)).toBe('password ');
});

test.each(['keyOrDefault "app/../password" "-"', 'tree "app/.."', 'secret "a/%2e%2e/db"', 'secrets "a/../b"'])(
  'a path does not lead upwards: %s',
  async (call) => expect(await failure(`{{ ${call} }}`, world)).toContain('has a ".." in it'),
);

test("a store's error passes through", async () => {
  const denial = new DeniedError('denied');
  const secret = () => Promise.reject(denial);
  await expect(render('{{ define "t" }}{{ secret "a" }}{{ end }}{{ executeTemplate "t" }}', { secret })).rejects.toBe(
    denial,
  );
});

describe('no error holds a value', () => {
  test("not even a store's, which keeps its type", async () => {
    const secret = ({ path }) => Promise.reject(new DeniedError(`may not read "${path.replace('/', '/data/')}"`));
    const error = await render('{{ key "password" | print "kv/" | secret }}', { ...world, secret }).catch((one) => one);
    expect(error).toBeInstanceOf(DeniedError);
    expect(error).toMatchObject({ code: 'denied', message: 'may not read "…/data/…"' });
    expect(error.stack).not.toContain(VALUE);
  });

  test.each([
    '{{ key (key "password") }}',
    '{{ $p := printf "a/%s" (key "password") }}{{ secret $p }}',
    '{{ $p := "" }}{{ range ls "/" }}{{ $p = .Value }}{{ end }}{{ key $p }}',
    '{{ range key "password" | split "," }}{{ key . }}{{ end }}',
    '{{ key "password" | scratch.Set "p" }}{{ scratch.Get "p" | key }}',
    '{{ define "t" }}{{ key "password" }}{{ end }}{{ executeTemplate "t" | key }}',
    '{{ $m := sprig_dict }}{{ $_ := sprig_set $m "p" (key "password") }}{{ index $m "p" | key }}',
    `{{ (secret "db" "password=${VALUE}").Data.typo }}`,
    `{{ key (secret "db" "password=${VALUE}").Data.password }}`,
    `{{ secret "db" "${VALUE}" }}`,
    `{{ print "${VALUE}""${VALUE}" }}`,
    `{{ "${VALUE}\\q" }}`,
    `{{ "${VALUE}" 1 }}`,
  ])('%s', async (source) => expect(await failure(source, world)).not.toContain(VALUE));

  test('whichever function gets it, and none of them crashes', async () => {
    const operands =
      '.password .password .port .map . (print\t"(["\t.password) (ls\t"/") .typo nil 1 -1 1.5 "" (loop\t1)';
    const call = fc.tuple(
      fc.constantFrom(...FUNCTIONS.keys()),
      fc.array(fc.constantFrom(...operands.split(' ')), { minLength: 3, maxLength: 3 }),
    );
    const property = fc.asyncProperty(call, async ([name, given]) => {
      const { takes, rest } = FUNCTIONS.get(name);
      const source = withData(`{{ ${name} ${given.slice(0, takes.length + (rest ? 1 : 0)).join(' ')} }}`);
      const error = await render(source, world).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (error === undefined) return;
      expect(error).toBeInstanceOf(TemplateError);
      expect(error.message).not.toMatch(/hunter|7357/);
    });
    await fc.assert(property, runs(2500));
  });
});

describe('limits', () => {
  const big = '{{ $big := printf "%1000000s" "" }}';
  test.each([
    ['source', ' '.repeat(2 ** 20 + 1), 'larger than the limit of 1 MiB'],
    ['blocks', '{{if 1}}'.repeat(101), 'nested deeper than the limit of 100'],
    ['parentheses', `{{${'('.repeat(50_000)}}}`, 'nested deeper than the limit of 100'],
    ['calls', '{{ define "t" }}{{ template "t" }}{{ end }}{{ template "t" }}', 'limit of 1000 levels'],
    ['calls by function', '{{ executeTemplate "" }}', 'limit of 1000 levels'],
    ['passes', '{{ range 9223372036854775807 }}{{ end }}', 'limit of 1000000'],
    ['output', `${big}{{ range 17 }}{{ $big }}{{ end }}`, 'limit of 16 MiB'],
    ['doubling', `${big}{{ range 40 }}{{ $big = print $big $big }}{{ end }}`, 'limit of 16 MiB'],
    ['replacing', `${big}{{ replaceAll " " $big $big }}`, 'limit of 16 MiB'],
    ['expanding', `${big}{{ regexReplaceAll "." $big (slice $big 0 1000) }}`, 'limit of 16 MiB'],
    ['indenting', '{{ indent 9000000000 "a" }}', 'limit of 16 MiB'],
    ['padding', '{{ printf "%1000000d" (sprig_until 1000) }}', 'limit of 16 MiB'],
    ['work', `${big}{{ range 2000 }}{{ scratch.Set (print .) (slice $big 1) }}{{ end }}`, 'limit of 1 GiB'],
    ['items', '{{ sprig_until 1000001 }}', 'limit of 1000000'],
    ['a map in itself', '{{ $m := sprig_dict }}{{ sprig_set $m "m" $m | toJSON }}', 'limit of 100 levels'],
    ['shared lists', '{{ $l := 1 }}{{ range 60 }}{{ $l = sprig_list $l $l }}{{ end }}{{ $l }}', 'limit of 1000000'],
    ['deep JSON', '{{ print (sprig_repeat 9000 "[") (sprig_repeat 9000 "]") | parseJSON }}', 'limit of 100 levels'],
    ['deep YAML', '{{ sprig_repeat 9000 "- " | parseYAML }}', 'YAML'],
    ['a costly pattern', `${big}{{ regexMatch ".{1000}x" $big }}`, 'together larger than the limit'],
  ])('%s', async (_, source, message) => expect(await failure(source)).toContain(message));

  test('a long chain of "else if" is no nesting', async () => {
    expect(await render(`{{if 0}}${'{{else if 0}}'.repeat(5000)}{{else}}last{{end}}`)).toBe('last');
  });

  test('a pattern that would backtrack for ever is matched', async () => {
    expect(await render(`{{ regexMatch "^(a+)+$" "${'a'.repeat(200)}b" }}`)).toBe('false');
  });

  test('a long render lets other work run', async () => {
    let isSet = false;
    setImmediate(() => (isSet = true));
    const source = '{{ range 1000000 }}{{ if env "SET" }}seen{{ break }}{{ end }}{{ end }}';
    expect(String(await parse(source).render({ env: () => (isSet ? 'yes' : '') }))).toBe('seen');
  });
});
