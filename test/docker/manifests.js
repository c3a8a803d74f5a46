import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { ROOT } from '../support/processes.js';

export const DOCKER = join(ROOT, 'docker');

export function readManifest(name) {
  return parseAllDocuments(readFileSync(join(DOCKER, 'kubernetes', name), 'utf8')).map((document) => document.toJS());
}

export const podOf = (name) => readManifest(name).find(({ kind }) => kind === 'Deployment').spec.template.spec;

/** The Dockerfile, as pairs of an instruction and the rest of its line. */
export const DOCKERFILE = [...readFileSync(join(DOCKER, 'Dockerfile'), 'utf8').matchAll(/^([A-Z]+) (.*)$/gm)].map(
  ([, instruction, rest]) => [instruction, rest],
);

export const ENTRYPOINT = JSON.parse(DOCKERFILE.find(([instruction]) => instruction === 'ENTRYPOINT')[1]);
