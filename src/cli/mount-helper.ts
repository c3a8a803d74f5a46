import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { BACKENDS } from '../backends/registry.js';
import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { optionsOf } from './commands.js';
import { findFlag, flagMeant } from './flags.js';
import { hasNoEffect, refusalOf } from './generic-mount-options.js';

/** umount(8) names its helper after the type in the mount table. */
const UNMOUNT_HELPER = '/sbin/umount.fuse.kvfs';

/** Gives the command line of kvfs for a call of the helper, which is linked under a name for each job. */
export function helperCommand([program = '', ...args]: readonly string[]): string[] {
  if (basename(program).startsWith('umount')) return unmountArguments(args);
  const command = helperArguments(args);
  if (command[0] === 'mount' && !command.includes('--read-only') && !existsSync(UNMOUNT_HELPER)) {
    process.stderr.write(
      `kvfs: warning: a shutdown will not wait for pending files to be stored. Link mount.kvfs to ${UNMOUNT_HELPER} too.\n`,
    );
  }
  return command;
}

/** For the type `fuse.kvfs`, libfuse's `mount.fuse` runs `kvfs SOURCE DIR -o OPTIONS`. Other arguments stay as they are. */
export function fuseCommand(args: readonly string[]): readonly string[] {
  const [backend = ''] = args[0]?.split(':') ?? [];
  return backend === 'kvfs' || Object.hasOwn(BACKENDS, backend) ? helperCommand(['mount.fuse', ...args]) : args;
}

/** Turns `mount.kvfs BACKEND[:PREFIX] DIR -o OPTIONS`, as mount(8) runs it, into the arguments of `kvfs mount`. */
export function helperArguments(args: readonly string[]): string[] {
  const { operands, options, switches } = split(args);
  const [source, directory, extra] = operands;
  if (source === undefined || directory === undefined || extra !== undefined) {
    throw new UsageError('usage: mount -t kvfs BACKEND[:PREFIX] DIR [-o OPTION[=VALUE],...]');
  }
  const flags = flagsOf(options, switches.includes('s'));
  // `mount -f` asks for everything but the mount.
  if (switches.includes('f')) return ['--version'];
  const [, backend = '', prefix] = /^([^:]*)(?::(.*))?$/s.exec(source) ?? [];
  const store = [...(backend === 'kvfs' ? [] : [`--backend=${backend}`]), ...(prefix ? [`--prefix=${prefix}`] : [])];
  return ['mount', asOperand(directory), '--daemon', ...store, ...flags];
}

/** The kernel's own unmount returns before kvfs has stored what it holds, and a shutdown then takes the network away. */
function unmountArguments(args: readonly string[]): string[] {
  const { operands, switches } = split(args);
  const [directory, extra] = operands;
  if (directory === undefined || extra !== undefined) throw new UsageError('usage: umount [-l] DIR');
  // A failed save has never kept `umount` from unmounting.
  return ['unmount', asOperand(directory), '--force', ...(/[lf]/.test(switches) ? ['--lazy'] : [])];
}

function split(args: readonly string[]): { operands: string[]; options: string[]; switches: string } {
  const parts = { operands: [] as string[], options: [] as string[], switches: '' };
  for (let index = 0; index < args.length; index++) {
    const arg = args[index] as string;
    if (arg === '-o') parts.options.push(...(args[++index]?.match(/("[^"]*"|[^,])+/g) ?? []));
    else if (arg === '-t') index++;
    else if (arg === '-N')
      throw new UsageError('kvfs cannot enter another mount namespace. Use nsenter instead of -N.');
    else if (/^-[sfnvlr]+$/.test(arg)) parts.switches += arg;
    else parts.operands.push(arg);
  }
  return parts;
}

function flagsOf(options: readonly string[], isSloppy: boolean): string[] {
  const known = optionsOf('mount');
  const flags: string[] = [];
  for (const option of options) {
    const [, name = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(option) ?? [];
    const flag = findFlag(name, known);
    const refusal = refusalOf(name);
    // `context` is SELinux's here, whatever --context is.
    if (flag && !refusal) {
      const spelling = `--${flag.isNegated ? 'no-' : ''}${flag.name}`;
      flags.push(value === undefined ? spelling : `${spelling}=${value.replace(/^"(.*)"$/s, '$1')}`);
    } else if (refusal && (name === 'remount' || !isSloppy)) {
      throw new UsageError(`cannot mount with ${quote(name)}: ${refusal}`);
    } else if (!hasNoEffect(option) && !isSloppy) {
      const meant = flagMeant(name.replaceAll('_', '-'), 'mount')?.replaceAll('-', '_');
      const hint = meant === undefined ? '' : ` Did you mean ${meant}?`;
      throw new UsageError(`unknown mount option ${quote(name)}.${hint} The options are those of "kvfs mount --help".`);
    }
  }
  return flags;
}

function asOperand(directory: string): string {
  return directory.startsWith('-') ? `./${directory}` : directory;
}
