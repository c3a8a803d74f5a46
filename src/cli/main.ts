import { describeError, UsageError } from '../base/errors.js';
import { tellStarter } from '../service/daemon.js';
import { COMMANDS, type Command } from './commands.js';
import { parseCommandLine } from './parse.js';
import { print } from './print.js';

/** Runs a command line, and exits: 0 done, 1 failed, 2 wrong usage. */
export async function main(
  getArgs: () => readonly string[] | Promise<readonly string[]>,
  signal: AbortSignal,
  stop: () => void,
): Promise<never> {
  let crashed = false;
  // Node's own report would print the error's message, which may quote a value. Stopping in order keeps pending writes.
  process.on('uncaughtException', (error) => {
    process.stderr.write(`kvfs: ${describeError(error)}\n`);
    if (crashed) process.exit(1);
    crashed = true;
    stop();
  });
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

  let code: number;
  try {
    const args = await getArgs();
    const parsed = await parseCommandLine(args, process.env);
    if ('print' in parsed) {
      await print(parsed.print);
      code = 0;
    } else {
      const command = await (COMMANDS[parsed.command] as Command).load();
      code = await command.run({ ...parsed, args, signal });
    }
  } catch (error) {
    const line = `kvfs: ${describeError(error)}\n`;
    if (!(await tellStarter(line))) process.stderr.write(line);
    code = error instanceof UsageError ? 2 : 1;
  }
  // The binding's threads would keep the process alive.
  process.exit(crashed ? 1 : code);
}
