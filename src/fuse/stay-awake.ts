import { availableParallelism } from 'node:os';

/** In ms. With one core, polling would only keep the caller from running. */
const POLL_FOR = availableParallelism() > 1 ? 0.15 : 0;

let until = 0;
let isPolling = false;

/**
 * Keeps the event loop from sleeping for a moment after an answer. A program's requests come in bursts, such as open,
 * read and close, and waking this thread for each takes longer than serving it.
 */
export function stayAwake(): void {
  until = performance.now() + POLL_FOR;
  if (!isPolling) poll();
}

function poll(): void {
  isPolling = performance.now() < until;
  if (isPolling) setImmediate(poll);
}
