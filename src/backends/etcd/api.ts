import protobuf from 'protobufjs';

/** The fields of etcd's API that kvfs uses. The others are skipped when a reply is read. */
const { root } = protobuf.parse(
  `syntax = "proto3";
  message Header { int64 revision = 3; }
  message Pair { bytes key = 1; int64 mod_revision = 3; bytes value = 5; int64 lease = 6; }

  message Query {
    bytes key = 1; bytes range_end = 2; int64 limit = 3; int64 revision = 4;
    bool keys_only = 8; bool count_only = 9; int64 min_mod_revision = 10;
  }
  message Found { Header header = 1; repeated Pair kvs = 2; bool more = 3; int64 count = 4; }

  enum Target { VERSION = 0; MOD = 2; LEASE = 4; }
  message Equality { Target target = 2; bytes key = 3; oneof to { int64 mod_revision = 6; int64 lease = 8; } }
  message Put { bytes key = 1; bytes value = 2; int64 lease = 3; bool ignore_lease = 6; }
  message Deletion { bytes key = 1; }
  message Operation { Query range = 1; Put put = 2; Deletion delete = 3; }
  message Result { Found range = 1; }
  message Transaction { repeated Equality compare = 1; repeated Operation success = 2; repeated Operation failure = 3; }
  message Outcome { Header header = 1; bool succeeded = 2; repeated Result responses = 3; }

  message Start { bytes key = 1; bytes range_end = 2; int64 start_revision = 3; bool fragment = 8; }
  message Watch { Start create = 1; }
  message Event { Pair kv = 2; }
  message News {
    Header header = 1; bool created = 3; bool canceled = 4; int64 compact_revision = 5; string cancel_reason = 6;
    repeated Event events = 11;
  }

  message Login { string name = 1; string password = 2; }
  message Token { Header header = 1; string token = 2; }`,
  { keepCase: true },
);

// Revisions and leases have 64 bits, so they are decimal strings. A reply has every field, if only as zero or empty.

export interface Answer {
  /** The revision is that of the whole store, as this member has it. */
  header: { revision: string };
}

export interface Pair {
  key: Buffer;
  value: Buffer;
  mod_revision: string;
  lease: string;
}

/** The keys from `key` up to `range_end`, which is left out. */
export interface Span {
  key: Buffer;
  range_end: Buffer;
}

export interface Query {
  key: Buffer;
  range_end?: Buffer;
  limit?: number;
  /** The moment to show. By default it is now, as a quorum confirms it. */
  revision?: string;
  min_mod_revision?: string;
  keys_only?: boolean;
  count_only?: boolean;
}

export interface Found extends Answer {
  kvs: Pair[];
  more: boolean;
  /** Of all keys in the range, whatever the limit and the filters leave. */
  count: string;
}

export type Equality = { key: Buffer } & (
  { target: 'MOD'; mod_revision: string } | { target: 'LEASE'; lease?: string }
);

export type Operation =
  | { range: Query }
  | { put: { key: Buffer; value: Buffer; lease?: string; ignore_lease?: boolean } }
  | { delete: { key: Buffer } };

export interface Transaction {
  compare?: Equality[];
  success?: Operation[];
  failure?: Operation[];
}

export interface Outcome extends Answer {
  succeeded: boolean;
  /** One for each operation of the branch that ran. */
  responses: { range: Found | null }[];
}

export interface News extends Answer {
  created: boolean;
  canceled: boolean;
  cancel_reason: string;
  compact_revision: string;
  events: { kv: Pair }[];
}

export interface Login {
  name: string;
  password: string;
}

export interface Method<Takes, Gives extends Answer> {
  readonly path: string;
  encode(request: Takes): Uint8Array;
  /** Gives nothing unless the bytes are such a reply. */
  decode(bytes: Uint8Array): Gives | undefined;
}

export const RANGE = method<Query, Found>('KV/Range', 'Query', 'Found');
export const TXN = method<Transaction, Outcome>('KV/Txn', 'Transaction', 'Outcome');
export const WATCH = method<{ create: Span & { start_revision: string; fragment: boolean } }, News>(
  'Watch/Watch',
  'Watch',
  'News',
);
export const AUTHENTICATE = method<Login, Answer & { token: string }>('Auth/Authenticate', 'Login', 'Token');

function method<Takes extends object, Gives extends Answer>(
  name: string,
  takes: string,
  gives: string,
): Method<Takes, Gives> {
  const [request, reply] = [root.lookupType(takes), root.lookupType(gives)];
  return {
    path: `/etcdserverpb.${name}`,
    encode: (fields) => request.encode(request.fromObject(fields)).finish(),
    decode(bytes) {
      try {
        const answer = reply.toObject(reply.decode(bytes), { longs: String, defaults: true });
        // No bytes at all are a valid message too, and would pass for "no such key".
        return answer.header ? (answer as Gives) : undefined;
      } catch {
        return undefined;
      }
    },
  };
}
