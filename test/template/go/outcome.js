import { inputsOf } from '../inputs.js';
import { PRELUDE } from './random.js';

/** When `timestamp` takes it to be, in render.go too. */
export const MOMENT = 1_772_953_689_120;

/** What kvfs makes of a case, in the form in which Go's are recorded. Output has one character for each byte. */
export async function outcomeOf({ parseTemplate, TemplateError }, source) {
  let failed = 'parse';
  try {
    const template = parseTemplate('case', Buffer.from(PRELUDE + source));
    failed = 'render';
    return { output: (await template.render(inputsOf())).toString('latin1') };
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    return { failed, reason: error.reason };
  }
}

/** Go prints a placeholder for what is missing, and kvfs refuses to. */
export function agrees(ours, go) {
  if (go.failed) return ours.failed === go.failed;
  if (/<no value>|no\+value|no value\\u|&lt;no value/.test(go.output)) return ours.failed === 'render';
  return ours.output === go.output || (/nil/.test(go.output) && / is missing/.test(ours.reason));
}
