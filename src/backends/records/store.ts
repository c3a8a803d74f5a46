import { loadFormat, type FormatName } from '../../formats/load.js';
import type { KvStore } from '../../store/store.js';
import { secretsAsFields } from './as-fields.js';
import { secretsAsFiles } from './as-files.js';
import type { Secrets } from './secrets.js';

export type RecordFormat = FormatName | 'fields';

export interface RecordOptions {
  format?: RecordFormat;
  /** Never read a record just to list it. */
  lazySize?: boolean;
}

/** Shows a store of records as keys: each record as one value in a format, or as a directory of its fields. */
export async function recordStore(
  secrets: Secrets,
  { format = 'json', lazySize = false }: RecordOptions,
): Promise<KvStore> {
  return format === 'fields' ? secretsAsFields(secrets) : secretsAsFiles(secrets, await loadFormat(format), lazySize);
}
