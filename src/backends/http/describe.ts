import { quote } from '../../base/quote.js';
import type { Address } from './address.js';
import { parseProxy } from './proxy.js';
import { holdsPem, type TlsSettings } from './tls.js';
import type { TokenSetting } from './token.js';
import { byDefault, type Found } from './variables.js';

/** One setting in words that are safe to print. */
export interface Setting extends Found {
  readonly name: string;
}

export interface Description {
  /** Names the store, as in `Consul at http://127.0.0.1:8500`. */
  readonly label: string;
  readonly settings: readonly Setting[];
}

interface Connection {
  addresses: readonly Address[];
  tls: TlsSettings;
  /** Already in words. */
  token: Found;
  namespace: Found | undefined;
  partition?: Found;
  proxy: Found | undefined;
}

export function describeConnection(
  service: string,
  { addresses, tls, token, namespace, partition, proxy }: Connection,
): Description {
  const rows: [string, Found | undefined][] = [
    ...addresses.map(({ label, source = '' }): [string, Found] => ['address', { value: label, source }]),
    ['token', token],
    ...describeCas(tls, addresses).map((found): [string, Found] => ['CA', found]),
    ['client certificate', tls.cert && describePem(tls.cert)],
    ['server name', quoted(tls.serverName)],
    ['namespace', quoted(namespace) ?? byDefault('none')],
    ['partition', quoted(partition)],
    ['proxy', proxy?.value ? { ...proxy, value: parseProxy(proxy.value).address.label } : undefined],
  ];
  const scope = Object.entries({ namespace, partition }).map(([name, found]) =>
    found ? `, ${name} ${quote(found.value)}` : '',
  );
  return {
    label: `${service} at ${addresses.map(({ label }) => label).join(' or ')}${scope.join('')}`,
    settings: rows.flatMap(([name, found]) => (found ? { name, ...found } : [])),
  };
}

export function describeToken({ file, fixed }: TokenSetting): Found {
  if (file) return { ...file, value: `the file ${quote(file.value)}` };
  return fixed?.value ? { ...fixed, value: 'set' } : byDefault('none');
}

function describeCas({ ca, systemCas, skipVerify }: TlsSettings, addresses: readonly Address[]): Found[] {
  if (skipVerify) return [{ value: 'none: the certificate is not verified', source: skipVerify.source }];
  if (ca) return [describePem(ca)];
  if (!addresses.some(({ secure }) => secure)) return [byDefault('none: the address has no TLS')];
  const named = systemCas().filter(({ source }) => source !== 'default');
  return [byDefault("the system's CA certificates, and Node's"), ...named.map(describePem)];
}

function describePem(found: Found): Found {
  return { ...found, value: holdsPem(found) ? 'set' : quote(found.value) };
}

function quoted(found: Found | undefined): Found | undefined {
  return found && { ...found, value: quote(found.value) };
}
