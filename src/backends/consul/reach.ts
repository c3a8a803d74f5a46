import { BadRequestError } from './errors.js';
import { fitsInUrl, isPlainKey } from './pairs.js';

/**
 * Reaches a key by its URL, or else the other way. Which names a server refuses depends on its version, its settings
 * and its Unicode tables, so only its refusal tells.
 */
export async function byUrlOrElse<T>(key: string, byUrl: () => Promise<T>, otherwise: () => Promise<T>): Promise<T> {
  if (!fitsInUrl(key)) return otherwise();
  try {
    return await byUrl();
  } catch (error) {
    if (error instanceof BadRequestError && !isPlainKey(key)) return otherwise();
    throw error;
  }
}
