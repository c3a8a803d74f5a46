/** A copy that ends sooner shows nothing, in ms. */
const EVERY = 500;

/** Runs `work`, and on a terminal shows the count that it reports. */
export async function showingProgress(
  stream: NodeJS.WriteStream,
  work: (report: (files: number) => void) => Promise<void>,
): Promise<void> {
  let files = 0;
  // The cursor stays at the start of the line, so that a log line overwrites the count.
  const timer = stream.isTTY ? setInterval(() => stream.write(`\x1b[Kkvfs: ${files} keys read\r`), EVERY) : undefined;
  try {
    await work((count) => (files = count));
  } finally {
    clearInterval(timer);
    if (timer) stream.write('\x1b[K');
  }
}
