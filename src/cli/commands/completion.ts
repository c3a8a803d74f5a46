import { basename } from 'node:path';
import { SHELLS, type Invocation } from '../commands.js';
import { bashScript } from '../completion/bash.js';
import { fishScript } from '../completion/fish.js';
import { zshScript } from '../completion/zsh.js';
import { print } from '../print.js';

/** The scripts hold all the words, so a press of Tab starts no process and asks no store. */
const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

export async function run({ operand }: Invocation): Promise<number> {
  const wanted = operand || basename(process.env.SHELL ?? '');
  await print(SCRIPTS[SHELLS.find((shell) => wanted.includes(shell)) ?? 'bash']());
  return 0;
}
