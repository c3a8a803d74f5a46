import { tempFile } from './fixtures.js';

/** The flags for templates, given as their text by the name of each one's file. */
export const templateArgs = (texts) =>
  Object.entries(texts).flatMap(([name, text]) => ['--template', `${tempFile(text)}:${name}`]);

/** A template's call of a function on a key below a test's prefix. */
export const on = ({ prefix }, call, key) => `${call} "${prefix}${key}"`;
