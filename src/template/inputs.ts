import type { Json } from '../formats/secret.js';
import type { Entry } from '../store/store.js';

/** A key or directory in Consul. Without a datacenter, it is in the one that kvfs is set up for. */
export interface Place {
  readonly path: string;
  readonly datacenter?: string;
}

/** The arguments of `secret` or `pkiCert`. */
export interface SecretRequest {
  /** As `vault read` takes it, but `data/` may be left out. */
  readonly path: string;
  readonly query: Readonly<Record<string, string>>;
  /** Makes it a write. */
  readonly data?: Readonly<Record<string, string>>;
  /** A stored value went into the path, so no warning may show it. */
  readonly pathHoldsValue?: boolean;
}

/** All that a template can learn of the world. Within one render, equal calls give equal answers. */
export interface Inputs {
  key(place: Place): Promise<Entry | undefined>;
  /** Every key at any depth below a directory, by its whole name and in order. The path is `''` or ends in a slash. */
  tree(place: Place): Promise<ReadonlyMap<string, Entry>>;
  /** The body of Vault's reply, or `undefined` if there is no such secret. */
  secret(request: SecretRequest): Promise<Json | undefined>;
  /** The names that Vault lists, or none. */
  secrets(path: string): Promise<readonly string[]>;
  env(name: string): string | undefined;
}
