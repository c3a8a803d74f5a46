import { readFileSync } from 'node:fs';
import { parse, YAMLParseError } from 'yaml';
import { describeError, KvfsError } from '../../../base/errors.js';
import { quote } from '../../../base/quote.js';
import { decodeSavedText } from '../../../base/text.js';
import { READ_ONCE, stampOf } from '../../http/stamp.js';
import type { Found } from '../../http/variables.js';

const SECTIONS = ['clusters', 'contexts', 'users'] as const;

/** An item of one of the lists, as it was written, and its file. */
export interface Item {
  readonly json: Record<string, unknown>;
  readonly path: string;
}

export type Kubeconfig = Record<(typeof SECTIONS)[number], Map<string, Item>> & { current?: Found };

/** A pipe can be read only once, and a command reads its settings more often. */
const piped = new Map<string, Buffer>();

/** Merges as kubectl does: the first file to have a name, or a current context, wins. */
export function readKubeconfig(paths: readonly string[]): Kubeconfig {
  const merged: Kubeconfig = { clusters: new Map(), contexts: new Map(), users: new Map() };
  for (const path of paths) {
    const file = readOne(path);
    const current = file['current-context'];
    if (typeof current === 'string' && current !== '') merged.current ??= { value: current, source: path };
    for (const section of SECTIONS) {
      const items = (Array.isArray(file[section]) ? file[section] : []) as (Item['json'] | null)[];
      for (const json of items)
        if (typeof json?.name === 'string' && !merged[section].has(json.name))
          merged[section].set(json.name, { json, path });
    }
  }
  return merged;
}

function readOne(path: string): Record<string, unknown> {
  let json: unknown;
  try {
    const bytes = piped.get(path) ?? readFileSync(path);
    if (stampOf(path) === READ_ONCE) piped.set(path, bytes);
    json = parse(decodeSavedText(bytes) ?? 'no text', { merge: true, uniqueKeys: false, logLevel: 'error' }) ?? {};
  } catch (error) {
    // The parser's message quotes the line, which may hold a token.
    const line = error instanceof YAMLParseError ? error.linePos?.[0].line : undefined;
    throw unusable(path, line === undefined ? describeError(error) : `line ${line} is not valid YAML`);
  }
  if (typeof json !== 'object' || Array.isArray(json)) throw unusable(path, 'it is something else');
  return json as Record<string, unknown>;
}

export function unusable(path: string, cause: string): KvfsError {
  return new KvfsError(`cannot use the kubeconfig ${quote(path)} (${cause}). Check it with "kubectl config view".`);
}
