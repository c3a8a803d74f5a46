import pLimit from 'p-limit';
import { DeniedError, RejectedError } from '../../store/errors.js';

/** Reads at once for one listing. It leaves room under `--max-requests` for other callers. */
export const PARALLEL_READS = 16;

/** Stops starting new work at the first failure. */
export async function inParallel<T, R>(items: Iterable<T>, work: (item: T) => Promise<R>): Promise<R[]> {
  const limit = pLimit(PARALLEL_READS);
  try {
    return await limit.map(items, work);
  } finally {
    limit.clearQueue();
  }
}

/** Gives a failure that is about one name as a result, for callers that go on with the other names. */
export async function orRefusal<T>(answer: Promise<T>): Promise<T | DeniedError | RejectedError> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof DeniedError || error instanceof RejectedError) return error;
    throw error;
  }
}
