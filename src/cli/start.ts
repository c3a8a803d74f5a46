/** Takes the signals before anything else is loaded: as PID 1, a process without a handler would ignore them. */
export async function start(getArgs: () => readonly string[] | Promise<readonly string[]>): Promise<void> {
  const stopping = new AbortController();
  const stop = (): void => stopping.abort();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
  // Unhandled, this one would open a debugger on a process that holds secrets.
  process.on('SIGUSR1', () => {});
  await (await import('./main.js')).main(getArgs, stopping.signal, stop);
}
