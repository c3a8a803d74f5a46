/** Writes a line to stdout, and waits until it has left. kvfs exits abruptly, which would cut a long one short. */
export function print(text: string): Promise<void> {
  return new Promise((resolve) => process.stdout.write(`${text}\n`, () => resolve()));
}
