// Records what Go makes of written.txt and of random templates, in test/fixtures/go-templates.jsonl.
// `node record.js COUNT SEED` compares that many with kvfs instead. Needs `npm run build`, and
// Debian's golang-go and golang-github-masterminds-sprig-dev.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import * as kvfs from '../../../dist/template/template.js';
import { agrees, MOMENT, outcomeOf } from './outcome.js';
import { PRELUDE, templates } from './random.js';

const [count, seed = 1] = process.argv.slice(2).map(Number);
const written = readFileSync(new URL('written.txt', import.meta.url), 'utf8')
  .trimEnd()
  .split('\n');
const sources = [...new Set([...written, ...fc.sample(templates, { numRuns: count ?? 2000, seed })])];

const results = execFileSync('go', ['run', 'render.go'], {
  cwd: new URL('.', import.meta.url),
  env: { ...process.env, GO111MODULE: 'off', GOPATH: '/usr/share/gocode' },
  input: JSON.stringify(sources.map((source) => Buffer.from(PRELUDE + source).toString('base64'))),
  maxBuffer: Infinity,
});
const cases = JSON.parse(results).map(({ Output, Failed }, index) => ({
  source: sources[index],
  ...(Failed ? { failed: Failed } : { output: Buffer.from(Output ?? '', 'base64').toString('latin1') }),
}));

if (count === undefined) {
  const lines = cases.map((one) => `${JSON.stringify(one)}\n`);
  writeFileSync(new URL('../../fixtures/go-templates.jsonl', import.meta.url), lines.join(''));
} else {
  Date.now = () => MOMENT;
  let differences = 0;
  for (const go of cases) {
    const ours = await outcomeOf(kvfs, go.source);
    if (agrees(ours, go)) continue;
    differences++;
    console.log(JSON.stringify({ go, ours }));
  }
  console.log(
    `${cases.length} templates, of which Go renders ${cases.filter((go) => !go.failed).length}: ${differences} differ`,
  );
  process.exitCode = differences > 0 ? 1 : 0;
}
