import type { Readable } from 'node:stream';

/** How to read a reply that goes on for as long as the server has something to say. */
export interface Lines {
  /** Gets each line that is not blank, without its end. */
  onLine(line: Buffer): void;
  /** The longest pause between two pieces of the reply, in ms. */
  readonly silence: number;
  /** In bytes. */
  readonly longest: number;
}

export type Ending = 'whole' | 'cut' | 'silent' | 'oversize';

const NEWLINE = 0x0a;

/** Passes lines on as they come, and then says once how they ended. Half a line is never passed on. */
export function readLines(stream: Readable, lines: Lines, onEnd: (ending: Ending) => void): void {
  let pieces: Buffer[] = [];
  let length = 0;
  let heardAt = performance.now();
  let hasEnded = false;

  const end = (ending: Ending): void => {
    if (hasEnded) return;
    hasEnded = true;
    clearTimeout(timer);
    onEnd(ending);
  };
  // After a stall of this process, timers run before what has arrived meanwhile is read.
  const timer = setTimeout(() => {
    const before = heardAt;
    setImmediate(() => heardAt === before && end('silent'));
  }, lines.silence);

  stream.on('data', (chunk: Buffer) => {
    if (hasEnded) return;
    heardAt = performance.now();
    timer.refresh();
    for (let start = 0; start < chunk.length;) {
      const newline = chunk.indexOf(NEWLINE, start);
      const piece = chunk.subarray(start, newline === -1 ? undefined : newline);
      pieces.push(piece);
      length += piece.length;
      if (length > lines.longest) return end('oversize');
      if (newline === -1) return;
      const line = Buffer.concat(pieces);
      [pieces, length, start] = [[], 0, newline + 1];
      if (line.some((byte) => byte > 0x20)) lines.onLine(line);
    }
  });
  stream.on('error', () => end('cut'));
  stream.on('end', () => end(length === 0 ? 'whole' : 'cut'));
  stream.on('close', () => end('cut'));
}
