import type { EtcdOptions } from './backends/etcd/settings.js';
import type { KubernetesOptions } from './backends/kubernetes/settings.js';
import type { NomadOptions } from './backends/nomad/settings.js';
import type { VaultOptions } from './backends/vault/settings.js';
import type { KvStore } from './store/store.js';

export { mount, type MountOptions } from './api/mount.js';
export type { Mount } from './fuse/mount.js';
export type { Log } from './base/log.js';

export { createConsulStore } from './backends/consul/store.js';
export type { ConsulOptions } from './backends/consul/settings.js';
export { createMemoryStore } from './backends/memory/store.js';
export type { EtcdOptions, KubernetesOptions, NomadOptions, VaultOptions };

/** Vault's client is large, so it is loaded on first use. */
export async function createVaultStore(options?: VaultOptions): Promise<KvStore> {
  return (await import('./backends/vault/store.js')).createVaultStore(options);
}

export async function createEtcdStore(options?: EtcdOptions): Promise<KvStore> {
  return (await import('./backends/etcd/store.js')).createEtcdStore(options);
}

export async function createKubernetesStore(options?: KubernetesOptions): Promise<KvStore> {
  return (await import('./backends/kubernetes/store.js')).createKubernetesStore(options);
}

export async function createNomadStore(options?: NomadOptions): Promise<KvStore> {
  return (await import('./backends/nomad/store.js')).createNomadStore(options);
}

export type { Call, Entry, KvStore, Listing, Scan, Step, WatchEvent, Write } from './store/store.js';
export { callWithin } from './store/call.js';
export { namesIn } from './store/keys.js';
export {
  ConflictError,
  DeniedError,
  InvalidKeyError,
  InvalidValueError,
  LockedError,
  ReadOnlyError,
  RejectedError,
  StoreError,
  TimeoutError,
  TooLargeError,
  UnauthenticatedError,
  UnavailableError,
  UncertainError,
} from './store/errors.js';
