import fc from 'fast-check';
import { expect, test } from 'vitest';
import { yaml } from '../../src/formats/yaml.ts';
import { InvalidValueError } from '../../src/store/errors.ts';
import { runs } from '../support/property.js';
import { call, useVault } from '../support/vault/fixtures.js';

const vault = useVault();

const PIECES = [
  ...['&a ', '! ', ' #'],
  ...'0123456789eE+-._:#&*!|>%@`?~=,<\\/}]\'" \t\u00a0\u0085\u2028\uFEFFéx',
  ...['null', 'Null', 'true', 'True', 'FALSE', 'no', '.inf', '.nan', '0x', '0o', '00', '1234567890', '!!str', '---'],
];
const NUMBER = /^-?(0|[1-9]\d{0,22})(\.\d{1,19})?([eE][+-]?\d{1,4})?$/;
/** All that can follow `pw: ` on a line, except a quoted string, a `[list]`, a `{map}` or a `# remark`. */
const unquoted = fc
  .oneof(
    fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 5 }),
    fc.constantFrom(...PIECES),
    fc.stringMatching(NUMBER),
    fc.stringMatching(/^[0-9e]{7}$/),
    fc.double().map(String),
    fc.string(),
  )
  .map((text) => text.replace(/^[ \t]+|[ \t]+$/g, ''))
  .filter((text) => !/^["'[{]|[ \t]#[ \t]/.test(text));

async function save(store, key, text) {
  const expected = (await store.get(key, call()))?.version;
  return store.put(key, { value: Buffer.from(text), expected }, call());
}

/** What Vault gives any other client for the secret, as the text of its reply. */
async function storedText(kv, version, key) {
  const { status, body } = await vault.request('GET', `${kv.name}/${version === 2 ? 'data/' : ''}${key}`);
  return status === 404 ? undefined : /"data":\{"pw":(.*?)\},"(?:metadata|wrap_info)"/s.exec(body)[1];
}

test.for([1, 2])(
  'in KV v%i a plain scalar is stored as typed, prints back as typed, or is refused',
  async (version) => {
    const kv = await vault.engine({}, version);
    const store = await kv.open({ format: 'yaml' });
    const seen = { text: 0, value: 0, refused: 0 };
    let count = 0;
    await fc.assert(
      fc.asyncProperty(unquoted, async (typed) => {
        const key = `key-${count++}`;
        const result = await save(store, key, `pw: ${typed}\n`).catch((error) => error);
        const stored = await storedText(kv, version, key);
        const outcome = result instanceof Error ? 'refused' : stored.startsWith('"') ? 'text' : 'value';
        seen[outcome]++;
        if (outcome === 'refused') expect([result, stored]).toEqual([expect.any(InvalidValueError), undefined]);
        else expect(outcome === 'text' ? JSON.parse(stored) : stored).toBe(typed);
      }),
      runs(150),
    );
    expect(Math.min(...Object.values(seen))).toBeGreaterThan(10);
  },
);

test('the same holds for many more, in a map, a list and a nested map, as far as the parser goes', () => {
  const places = [
    [(typed) => `pw: ${typed}\nnext: x\n`, (secret) => secret.get('pw')],
    [(typed) => `a:\n  pw: ${typed}`, (secret) => secret.get('a').get('pw')],
    // In a list, these signs start a nested list or map.
    [(typed) => `a:\n  - ${typed.replace(/(^[-?]|:)(?=[ \t]|$)/g, '$&x')}\n`, (secret) => secret.get('a')[0]],
  ];
  fc.assert(
    fc.property(unquoted, fc.constantFrom(...places), (typed, [wrap, find]) => {
      const text = wrap(typed);
      try {
        const value = find(yaml.parse(Buffer.from(text)));
        expect(value?.text ?? String(value)).toBe(/(?:pw:|-) (.*?)(?:\n|$)/s.exec(text)[1]);
      } catch (error) {
        if (!(error instanceof InvalidValueError)) throw error;
      }
    }),
    runs(3000),
  );
});

test.for([
  ['12e3456', /ambiguous value \(put it in quotes\) at line 1, column 5/],
  ['#hunter2', /missing value at line 1.*in quotes, or write null/],
  ['&hunter2', /an anchor.*in quotes/],
  ['&x hunter2', /an anchor.*in quotes/],
  ['*hunter2', /an alias.*in quotes/],
  ['!hunter2', /invalid YAML.*in quotes/],
  ['! hunter2', /a tag.*in quotes/],
  ['@hunter2', /invalid YAML.*in quotes/],
  ['hunter2: x', /invalid YAML.*in quotes/],
  ['{hunter2}', /missing value.*in quotes/],
  ['', /missing value/],
  ['>', /missing value/],
  ['~', /write true, false or null/],
  ['True', /write true, false or null/],
  ['x #hunter2', /" #" cuts short.*in quotes/],
  ['BEGIN\n  hunter2', /lines would be joined.*block/],
])('YAML "pw: %s" is refused with the fix', ([typed, message]) => {
  const parse = () => yaml.parse(Buffer.from(`pw: ${typed}\n`));
  expect(parse).toThrow(message);
  expect(parse).not.toThrow(/hunter2|3456/);
});

test('what has one meaning is stored', async () => {
  const kv = await vault.engine();
  const text = `# db\nport: 5432 # the usual\nratio: 0.5\non: true\nnone: null\nempty: ""\npw: a#b&c\nhash: "12e3456"\nlist: # two\n  - a\n  - -1\n`;
  await save(await kv.open({ format: 'yaml' }), 'db', text);
  expect(await kv.get('db')).toEqual({
    ...{ port: 5432, ratio: 0.5, on: true, none: null, empty: '' },
    ...{ pw: 'a#b&c', hash: '12e3456', list: ['a', -1] },
  });
});

test.for([
  ['json', 'db', '{"id": 1234567890123456789}', 'would round'],
  ['json', 'db', '{"id": {"deep": [9007199254740993]}}', 'would round'],
  ['json', 'db', '{"id": 0.12345678901234567890}', 'would round'],
  ['json', 'db', '{"id": 12e-3456}', 'would round'],
  ['json', 'db', '{"id": 12e3456}', 'could never read back'],
  ['yaml', 'db', 'id: 1234567890123456789', 'would round'],
  ['yaml', 'db', 'id: 1.10', 'would spell differently'],
  ['yaml', 'db', 'id: 12345e6', 'would spell differently'],
  ['fields', 'db/id', '1234567890123456789', 'would round'],
])('KV v2 as %s: %s with %s is refused', async ([format, key, text, harm]) => {
  const kv = await vault.engine({ db: { id: 1 } });
  const store = await kv.open({ format });
  const { version, flags } = await store.get(key, call());
  const error = await store.put(key, { value: Buffer.from(text), expected: version, flags }, call()).catch((e) => e);
  expect([error, await kv.version('db')]).toEqual([expect.any(InvalidValueError), 1]);
  expect(error.message).toMatch(new RegExp(`^the field "id" has a number that KV version 2 ${harm}.* in quotes`));
  expect(error.message).not.toMatch(/345|993/);
});

test('KV v2 takes JSON numbers whose value it keeps, and any that it gave out', async () => {
  const kv = await vault.engine();
  await save(await kv.open(), 'db', '{"a": 9007199254740992, "b": 1.10, "c": 1E3, "d": 0.0, "e": 1e-7, "f": 1e21}');
  expect(await kv.get('db')).toEqual({ a: 2 ** 53, b: 1.1, c: 1000, d: 0, e: 1e-7, f: 1e21 });

  await vault.api(
    'POST',
    `${kv.name}/data/old`,
    '{"data":{"a":"old","id":1234567890123456789,"tiny":1e-7,"huge":1e21}}',
  );
  const store = await kv.open({ format: 'yaml' });
  await save(store, 'old', String((await store.get('old', call())).value).replace('old', 'new'));
  expect(await kv.get('old')).toMatchObject({ a: 'new', tiny: 1e-7, huge: 1e21 });
});
