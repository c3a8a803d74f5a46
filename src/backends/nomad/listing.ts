import { quote } from '../../base/quote.js';
import { DeniedError, orDenial } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { LISTING, type NomadClient, type NomadRequest } from './client.js';
import { errorFor, notNomad } from './errors.js';
import { readVariable } from './reader.js';
import { isVariable, jsonOf, type Variable } from './replies.js';
import { isPossible, LONGEST_PATH, PROBE } from './rules.js';

const PER_PAGE = 1000;

interface Page {
  variables: Variable[];
  /** It moves with every change to any variable of the region. */
  index: string;
  next: string | undefined;
}

export interface Subtree {
  /** Those below the directory, and the one at its own path. They have no items. */
  variables: Variable[];
  /** Missing if something changed between two pages. */
  index: string | undefined;
}

export async function listPage(client: NomadClient, request: Omit<NomadRequest, 'path'>, call: Call): Promise<Page> {
  const reply = await client.request({ ...request, path: LISTING }, call);
  if (reply.status !== 200) throw errorFor(reply, client.label);
  const variables = jsonOf(reply);
  const { 'x-nomad-index': index, 'x-nomad-nexttoken': next } = reply.headers;
  if (typeof index !== 'string' || !Array.isArray(variables) || !variables.every(isVariable))
    throw notNomad(client.label);
  return { variables, index, next: (next as string | undefined) || undefined };
}

/** The first variable whose path starts with `prefix`, of those that the token may list. */
export async function firstAt(client: NomadClient, prefix: string, call: Call): Promise<Variable | undefined> {
  if (prefix !== '' && !isPossible(prefix)) return undefined;
  return (await listPage(client, { query: { prefix, per_page: 1 } }, call)).variables[0];
}

/** Nomad cannot list one level. It throws rather than take an empty answer for an empty directory without proof. */
export async function listSubtree(client: NomadClient, dir: string, call: Call): Promise<Subtree> {
  const prefix = dir.slice(0, -1);
  if (dir !== '' && !isPossible(prefix)) return { variables: [], index: undefined };
  const pages: Page[] = [];
  let next: string | undefined;
  do {
    const page = await listPage(client, { query: { prefix, per_page: PER_PAGE, next_token: next } }, call);
    if (page.next !== undefined && page.next === next) throw notNomad(client.label);
    pages.push(page);
    next = page.next;
  } while (next !== undefined);
  const variables = pages.flatMap((page) => page.variables).filter(({ Path }) => `${Path}/`.startsWith(dir));
  if (variables.length === 0) await assertMayList(client, dir, call);
  const index = pages[0]?.index;
  return { variables, index: pages.every((page) => page.index === index) ? index : undefined };
}

/** A token without access gets an empty listing. A read is denied outright, and the right to read includes listing. */
export async function assertMayList(client: NomadClient, dir: string, call: Call): Promise<void> {
  async function denialOf(path: string): Promise<DeniedError | undefined> {
    const answer = await orDenial(readVariable(client, path.slice(0, LONGEST_PATH), call));
    return answer instanceof DeniedError ? answer : undefined;
  }

  const denial = await denialOf(dir + PROBE);
  if (!denial) return;
  // A token for just this variable, as a task's is, must learn that it is gone. One that may also read the names
  // beside it has it from a glob, and was shut out of what is below on purpose.
  const own = dir.slice(0, -1);
  if (own !== '' && !(await denialOf(own)) && (await denialOf(own + PROBE))) return;
  const place = `${dir === '' ? '' : `below ${quote(dir)} `}in the namespace ${quote(client.namespace)}`;
  throw new DeniedError(`the token sees no variable ${place}, and may not read there: ${denial.message}`);
}
