import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FUNCTIONS } from '../../src/template/functions/table.ts';
import { makeChain } from '../support/certificates.js';
import { tempDir } from '../support/fixtures.js';
import { ROOT } from '../support/processes.js';
import { NAMES, readFixture } from './agent-fixtures.js';
import { failure, parse, render, reply } from './render.js';

/** The recorded Agent has consul-template 0.25, which lacks these. They follow its later source. */
const LATER = {
  envOrDefault: ['{{ envOrDefault "EMPTY" "a" }}|{{ envOrDefault "NONE" "b" }}', '|b'],
  mustEnv: ['{{ mustEnv "SET" }}', 'é'],
  trim: ['{{ trim "!é" "é!a!bé" }}', 'a!b'],
  trimPrefix: ['{{ trimPrefix "a" "aab" }}', 'ab'],
  trimSuffix: ['{{ trimSuffix "b" "abb" }}', 'ab'],
  splitToMap: ['{{ splitToMap "," "=" " a=1=2,b,c= " }}', 'map[a:1=2 c:]'],
  // From RFC 1321 and RFC 4231.
  md5sum: ['{{ md5sum "abc" }}', '900150983cd24fb0d6963f7d28e17f72'],
  hmacSHA256Hex: [
    '{{ "Jefe" | hmacSHA256Hex "what do ya want for nothing?" }}',
    '5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843',
  ],
  toUnescapedJSON: ['{{ toUnescapedJSON "<&>" }}', '"<&>"'],
  toUnescapedJSONPretty: ['{{ split "," "<" | toUnescapedJSONPretty }}', '[\n  "<"\n]'],
  mergeMap: ['{{ mergeMap (parseJSON `{"a":1}`) (parseJSON `{"a":2,"b":2}`) }}', 'map[a:1 b:2]'],
  mergeMapWithOverride: [
    // As mergo 1.0 does it. Before that, a map replaced nothing but an empty value.
    '{{ mergeMapWithOverride (parseJSON `{"a":1,"b":1,"c":1,"d":[1]}`) (parseJSON `{"a":2,"c":{"x":2},"d":{}}`) }}',
    'map[a:2 b:1 c:map[x:2] d:map[]]',
  ],
};

const FORMER = { vault: 'secret', key_or_default: 'keyOrDefault' };

test.each(Object.entries(FORMER))('%s is the former name of %s', async (former, present) => {
  const world = { keys: { a: 'stored' }, secret: () => reply({ data: { n: 'stored' } }) };
  const source = '{{ with secret "a" }}{{ .Data.n }}{{ end }} {{ keyOrDefault "a" "-" }} {{ keyOrDefault "b" "-" }}';
  expect(await render(source.replaceAll(present, former), world)).toBe('stored stored -');
});

test.each(Object.entries(LATER))('%s', async (_, [source, output]) => {
  expect(await render(source, { env: { EMPTY: '', SET: 'é' } })).toBe(output);
});

test('pkiCert tells the certificate, its key and the CAs apart', async () => {
  const dir = tempDir();
  await makeChain(dir);
  const files = ['server.pem', 'server.key', 'intermediate.pem', 'root.pem'];
  const [cert, key, ca, root] = files.map((name) => readFileSync(join(dir, name), 'utf8'));
  const source =
    '{{ with pkiCert "pki/issue/a" }}{{ .Cert }}|{{ .Data.Key }}|{{ .CA }}|{{ join "" .CAChain }}{{ end }}';
  for (const certificate of [cert.trim(), key + cert + ca]) {
    const data = { certificate, private_key: key.trim(), issuing_ca: ca.trim(), ca_chain: [ca.trim(), root.trim()] };
    const secret = (request) => (request.data ? reply({ data }) : undefined);
    expect(await render(source, { secret })).toBe(`${cert}|${key}|${ca}|${ca}${root}`);
  }
  expect(await failure(source, { secret: () => reply({ data: {} }) })).toContain('has no certificate');
});

test('a template says which stores it uses, and where it reads', async () => {
  expect(parse('{{ env "key" }}').uses).toEqual({ consul: false, vault: false });
  expect(parse('{{ define "t" }}{{ secrets "a" }}{{ end }}').uses).toEqual({ consul: false, vault: true });
  const template = parse('{{ keyExists "/a/b@eu-1" }}');
  expect(template.uses).toEqual({ consul: true, vault: false });
  const places = [];
  await template.render({ key: async (place) => void places.push(place) });
  expect(places).toEqual([{ path: 'a/b', datacenter: 'eu-1' }]);
});

test('every function has a fixture, and is in the docs', () => {
  const wordsIn = (text) => new Set(String(text).match(/\w+/g));
  // A name in the text around an action, or in a comment, a string, a field or a variable, is no call.
  const calledIn = (text) =>
    wordsIn(
      String(text)
        .match(/{{[^]*?}}/g)
        .map((action) => action.replace(/\/\*[^]*?\*\/|"(\\.|[^"\\])*"|`[^`]*`|[.$]\w+/g, ' ')),
    );
  const agent = calledIn(NAMES.map((name) => readFixture(`${name}.tmpl`)).join());
  const go = wordsIn(readFileSync(join(ROOT, 'test/template/go/written.txt')));
  const names = [...FUNCTIONS.keys()];
  const isChecked = (name) => agent.has(name) || (/^(sprig_.*|call)$/.test(name) && go.has(name));
  expect(names.filter((name) => !isChecked(name)).sort()).toEqual(
    [...Object.keys({ ...LATER, ...FORMER }), 'pkiCert'].sort(),
  );
  const docs = wordsIn(readFileSync(join(ROOT, 'docs/template-functions.md'), 'utf8').match(/`[^`\n]+`/g));
  expect(names.filter((name) => !docs.has(name.replace('sprig_', '')))).toEqual([]);
});
