import type { Meter } from '../store.js';

/**
 * What following a tree may take each second under constant change. With the watch's own 3, that is under 10 requests.
 * Decoded bytes count too, since they take the server's time however well they compress.
 */
const PER_SECOND = { requests: 6.5, bytes: 450_000, decodedBytes: 3_000_000 };

export function createMeter(): Meter {
  return { requests: 0, bytes: 0, decodedBytes: 0 };
}

/** The ms that it takes to pay for what a meter has counted. */
export function costOf({ requests, bytes, decodedBytes }: Meter): number {
  return (
    1000 * Math.max(requests / PER_SECOND.requests, bytes / PER_SECOND.bytes, decodedBytes / PER_SECOND.decodedBytes)
  );
}
