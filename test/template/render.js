import { parseJson } from '../../src/formats/json.ts';
import { parseTemplate, TemplateError } from '../../src/template/template.ts';
import { inputsOf } from './inputs.js';

export const parse = (source) => parseTemplate('app.tmpl', Buffer.from(source));

export const render = async (source, world) => String(await parse(source).render(inputsOf(world)));

/** The message of the TemplateError that a template ends in. */
export async function failure(source, world) {
  try {
    await render(source, world);
  } catch (error) {
    if (error instanceof TemplateError) return error.message;
    throw error;
  }
  throw new Error('the template was rendered');
}

export const reply = (body) => parseJson(JSON.stringify(body));
