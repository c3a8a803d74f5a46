import type { Format } from './secret.js';

export type FormatName = 'json' | 'yaml' | 'env';

/** Loads only the format that is used. */
export async function loadFormat(name: FormatName): Promise<Format> {
  if (name === 'yaml') return (await import('./yaml.js')).yaml;
  return name === 'env' ? (await import('./env.js')).env : (await import('./json.js')).json;
}
