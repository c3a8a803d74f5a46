import { describe, expect, test } from 'vitest';
import { parseJson } from '../../src/formats/json.ts';
import { parseTemplate, TemplateError } from '../../src/template/template.ts';
import { idOf, KEYS, NAMES, readFixture, SEED } from './agent-fixtures.js';
import { inputsOf } from './inputs.js';

const replies = JSON.parse(readFixture('replies.json'));
const inputs = inputsOf({
  keys: KEYS,
  env: SEED.env,
  secret: (request) => parseJson(replies.secret[idOf(request)]),
  secrets: (path) => replies.secrets[path],
});

describe('as recorded from a real Vault Agent', () => {
  test.each(NAMES)('%s gives the same bytes', async (name) => {
    const output = await parseTemplate(name, readFixture(`${name}.tmpl`)).render(inputs);
    expect(output.toString('latin1')).toBe(readFixture(`${name}.out`).toString('latin1'));
  });

  test.each(Object.entries(JSON.parse(readFixture('refused.json'))))('%s fails', async (source, agentsError) => {
    expect(agentsError).toContain('executing');
    await expect(parseTemplate('t', Buffer.from(source)).render(inputs)).rejects.toThrow(TemplateError);
  });
});
