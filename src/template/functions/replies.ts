import { X509Certificate } from 'node:crypto';
import { type Json, JsonNumber } from '../../formats/secret.js';
import { fail } from '../errors.js';
import { type Bytes, fromText } from '../go/bytes.js';
import { parseDecimal } from '../go/numbers.js';
import { ANY, Dict, List, Numeral, strings, Struct, type Value } from '../go/values.js';

export const CERTIFICATE = 'dependency.PemEncoded';

function toValue(json: Json): Value {
  if (typeof json === 'string') return fromText(json);
  if (json instanceof JsonNumber) return new Numeral(json.text);
  if (json instanceof Map) return mapOf(json);
  return Array.isArray(json) ? new List(json.map(toValue)) : json;
}

export const member = (json: Json | undefined, name: string): Json | undefined =>
  json instanceof Map ? json.get(name) : undefined;

function mapOf(json: Json | undefined, itemType = ANY, isNil = false): Dict {
  const entries = json instanceof Map ? [...json] : [];
  const items = entries.map(([name, item]) => [fromText(name), toValue(item)] as const);
  return new Dict(items, itemType, 'string', isNil && items.length === 0);
}

const textOf = (json: Json | undefined): Bytes => (typeof json === 'string' ? fromText(json) : '');
const countOf = (json: Json | undefined): bigint => (json instanceof JsonNumber && parseDecimal(json.text)) || 0n;
const textsOf = (json: Json | undefined): List =>
  Array.isArray(json) && json.length > 0 ? strings(json.map(textOf)) : strings([], true);

/** Vault's reply, with the fields and types that consul-template gives it. */
export function secretOf(reply: Json): Struct {
  const [auth, wrap] = [member(reply, 'auth'), member(reply, 'wrap_info')];
  return new Struct('*dependency.Secret', {
    RequestID: textOf(member(reply, 'request_id')),
    LeaseID: textOf(member(reply, 'lease_id')),
    LeaseDuration: countOf(member(reply, 'lease_duration')),
    Renewable: member(reply, 'renewable') === true,
    Data: mapOf(member(reply, 'data'), ANY, true),
    Warnings: textsOf(member(reply, 'warnings')),
    Auth: auth
      ? new Struct('*dependency.SecretAuth', {
          ClientToken: textOf(member(auth, 'client_token')),
          Accessor: textOf(member(auth, 'accessor')),
          Policies: textsOf(member(auth, 'policies')),
          Metadata: mapOf(member(auth, 'metadata'), 'string', true),
          LeaseDuration: countOf(member(auth, 'lease_duration')),
          Renewable: member(auth, 'renewable') === true,
        })
      : null,
    WrapInfo: wrap
      ? new Struct('*dependency.SecretWrapInfo', {
          Token: textOf(member(wrap, 'token')),
          TTL: countOf(member(wrap, 'ttl')),
          CreationTime: textOf(member(wrap, 'creation_time')),
          WrappedAccessor: textOf(member(wrap, 'wrapped_accessor')),
        })
      : null,
  });
}

function isAuthority(pem: Bytes): boolean {
  try {
    return new X509Certificate(pem).ca;
  } catch {
    return fail('pkiCert: Vault gave a certificate that cannot be read');
  }
}

/** Blocks are told apart by what they hold, because with `format=pem_bundle` one field has several. */
export function certificateOf(reply: Json): Struct {
  const fields = ['issuing_ca', 'ca_chain', 'certificate', 'private_key'].map((name) =>
    member(member(reply, 'data'), name),
  );
  const texts = fields.flatMap((field) => (Array.isArray(field) ? field : [field])).map(textOf);
  const found = texts.join('\n').match(/-----BEGIN [A-Z ]+-----[^-]+-----END [A-Z ]+-----/g) ?? [];
  const blocks = [...new Set(found)].map((block) => `${block}\n`);
  const key = blocks.find((block) => block.endsWith('PRIVATE KEY-----\n'));
  const certificates = blocks.filter((block) => block !== key);
  const chain = certificates.filter(isAuthority);
  const leaf = certificates.find((block) => !chain.includes(block));
  if (leaf === undefined) fail('pkiCert: the reply has no certificate in PEM format. Use an "issue" or "sign" path');
  return new Struct(CERTIFICATE, {
    Cert: leaf,
    Key: key ?? '',
    CA: chain[0] ?? '',
    CAChain: strings(chain, !chain[0]),
  });
}
