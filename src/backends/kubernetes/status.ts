import type { Reply } from '../http/exchange.js';

/** How the API server reports a failure. Its messages can quote values, so they are only ever matched, never shown. */
export interface Status {
  code?: number;
  reason?: string;
  message?: string;
  details?: { name?: string; kind?: string; causes?: { reason?: string; field?: string; message?: string }[] };
}

export function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

export function statusOf({ body }: Reply): Status | undefined {
  const json = parseJson(body) as (Status & { kind?: string }) | null | undefined;
  return json?.kind === 'Status' ? json : undefined;
}

/** Anything can answer 404. Only a status that names the object proves that there is none. */
export function isMissing(reply: Reply, { kind, name }: { kind: string; name?: string }): boolean {
  const status = reply.status === 404 ? statusOf(reply) : undefined;
  return status?.reason === 'NotFound' && status.details?.kind === kind && status.details.name === name;
}
