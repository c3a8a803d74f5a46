import { createHash } from 'node:crypto';
import { open } from 'node:fs/promises';
import { describeError, KvfsError, UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { MiB } from '../base/units.js';
import { parseTemplate } from '../template/template.js';
import { nameOf } from '../tree/names.js';
import type { Target } from './renderer.js';

const LARGEST_SOURCE = MiB;

/** Reads and parses the templates of `--template SOURCE:NAME`. `expand` gives the path of a SOURCE. */
export async function loadTargets(specs: readonly string[], expand: (path: string) => string): Promise<Target[]> {
  const pairs = specs.map(split);
  for (const [index, { name }] of pairs.entries()) {
    const other = pairs.find((pair, at) => at !== index && `${pair.name}/`.startsWith(`${name}/`));
    if (other?.name === name) throw new UsageError(`--template names ${quote(name)} twice. Give each its own name.`);
    if (other) throw new UsageError(`--template makes ${quote(name)} both a file and a directory. Rename one.`);
  }
  const targets: Target[] = [];
  for (const { source, name } of pairs) {
    const text = await read(expand(source));
    const digest = createHash('sha256').update(text).digest('hex');
    targets.push({ name, digest, template: parseTemplate(source, text) });
  }
  return targets;
}

function split(spec: string): { source: string; name: string } {
  const refuse = (why: string): Error => new UsageError(`--template ${quote(spec)} ${why}`);
  const [source = '', given = '', ...more] = spec.split(':');
  if (more.length > 0)
    throw refuse('has more than one colon. It takes SOURCE:NAME, and a command to run belongs in --on-change.');
  if (source === '' || given === '') throw refuse('is not SOURCE:NAME, as in app.conf.tpl:app.conf.');
  const name = given.replace(/^(\.\/)+/, '');
  if (name.startsWith('/')) throw refuse('has an absolute NAME. Give a path inside the directory, such as app.conf.');
  if (name.split('/').some((text, depth) => nameOf({ text, shadowed: false }, depth === 0) !== text))
    throw refuse('has a NAME that cannot be a file inside the directory.');
  return { source, name };
}

async function read(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  try {
    // One byte more tells a file that is too large, also of a pipe or a device.
    for await (const chunk of (await open(path)).createReadStream({ end: LARGEST_SOURCE }))
      chunks.push(chunk as Buffer);
  } catch (error) {
    throw new KvfsError(`cannot read the template ${quote(path)} (${describeError(error)}). Check --template.`);
  }
  const text = Buffer.concat(chunks);
  if (text.length > LARGEST_SOURCE) throw new KvfsError(`the template ${quote(path)} is larger than 1 MiB.`);
  return text;
}
