import { quote } from '../../base/quote.js';
import { JsonNumber, type Json } from '../../formats/secret.js';

export interface VaultReply {
  status: number;
  body: Json;
  /** Vault's own words. They may echo the request, so only `reasonOf` and `reasonWithout` show them. */
  errors: string;
  warnings: string;
  /** Set by a Vault Agent or Proxy: whether it answered from its cache, or passed the request on. */
  agent: 'cached' | 'forwarded' | undefined;
}

const TOKEN_OR_PASSWORD_IN_URL = /\b(hv)?[sbr]\.[\w-]{20,}|(?<=:\/\/)[^\s/]*(?=@)/g;
const WORD = /[\p{L}\p{N}]+/gu;

/** Vault's reason for refusing a request that held no secret but `credentials`. */
export function reasonOf(reply: VaultReply, ...credentials: (string | undefined)[]): string {
  const hide = (text: string, credential: string | undefined): string =>
    credential ? text.replaceAll(credential, '…') : text;
  return shown(reply, (text) => credentials.reduce(hide, text));
}

/** Vault's reason for refusing a request about a secret. An echo may be partial or encoded, so it goes by words. */
export function reasonWithout(reply: VaultReply, secret: Json | undefined, token: string | undefined): string {
  const texts = [...textsIn(secret), token ?? ''];
  const words = new Set(texts.flatMap((text) => text.match(WORD) ?? []));
  const isSecret = (word: string): boolean =>
    words.has(word) || word.length > 15 || (word.length > 3 && texts.some((text) => text.includes(word)));
  return shown(reply, (text) =>
    text.replace(/"(\\.|[^"\\])*"|\B'[^']*'\B/g, '…').replace(WORD, (word) => (isSecret(word) ? '…' : word)),
  );
}

function* textsIn(value: Json | undefined): Generator<string> {
  if (typeof value === 'string') yield value;
  else if (value instanceof JsonNumber) yield value.text;
  else if (value instanceof Map) for (const item of [...value].flat()) yield* textsIn(item);
  else if (Array.isArray(value)) for (const item of value) yield* textsIn(item);
}

function shown({ errors, warnings, status }: VaultReply, censor: (text: string) => string): string {
  const said = (errors || warnings).replace(/^1 error occurred:\s*\*/, '').replace(TOKEN_OR_PASSWORD_IN_URL, '…');
  const clean = censor(said).replace(/\s+/g, ' ').trim();
  return clean === '' ? String(status) : quote(clean.slice(0, 200));
}

export function dig(value: Json | undefined, ...path: string[]): Json | undefined {
  return path.reduce<Json | undefined>((at, name) => (at instanceof Map ? at.get(name) : undefined), value);
}

export function digText(value: Json | undefined, ...path: string[]): string | undefined {
  const found = dig(value, ...path);
  return found instanceof JsonNumber ? found.text : typeof found === 'string' ? found : undefined;
}

export function digTexts(value: Json | undefined, ...path: string[]): string[] {
  const found = dig(value, ...path);
  return Array.isArray(found) ? found.filter((item) => typeof item === 'string') : [];
}

export function digNumber(value: Json | undefined, ...path: string[]): number {
  return Number(digText(value, ...path)) || 0;
}

export function object(fields: Record<string, Json | undefined>): Map<string, Json> {
  return new Map(Object.entries(fields).filter((field): field is [string, Json] => field[1] !== undefined));
}
