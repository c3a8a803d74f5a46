import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';
import { optionsOf } from './commands.js';
import { findFlag, flagMeant } from './flags.js';

/** Options that are for mount(8) or systemd, or that a kvfs mount always has. */
const GENERIC =
  /^(defaults|rw|(no)?(auto|user|suid|dev|exec|atime|diratime|relatime|strictatime|lazytime)|users|owner|group|nofail|_netdev|async|silent|loud|(user|comment)=.*|[xX]-.*)$/s;

/** Turns `mount.kvfs BACKEND[:PREFIX] DIR -o OPTIONS`, as mount(8) runs it, into the arguments of `kvfs mount`. */
export function helperArguments(args: readonly string[]): string[] {
  const operands: string[] = [];
  const options: string[] = [];
  let switches = '';
  for (let index = 0; index < args.length; index++) {
    const arg = args[index] as string;
    if (arg === '-o') options.push(...(args[++index]?.match(/("[^"]*"|[^,])+/g) ?? []));
    else if (arg === '-t') index++;
    else if (/^-[sfnv]+$/.test(arg)) switches += arg;
    else operands.push(arg);
  }
  const [source, directory, extra] = operands;
  if (source === undefined || directory === undefined || extra !== undefined) {
    throw new UsageError('usage: mount -t kvfs BACKEND[:PREFIX] DIR [-o OPTION[=VALUE],...]');
  }

  const known = optionsOf('mount');
  const flags = options.flatMap((option) => {
    const [, name = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(option) ?? [];
    const flag = name.replaceAll('_', '-');
    if (findFlag(flag, known))
      return value === undefined ? `--${flag}` : `--${flag}=${value.replace(/^"(.*)"$/s, '$1')}`;
    if (GENERIC.test(option) || switches.includes('s')) return [];
    const meant = flagMeant(flag, 'mount')?.replaceAll('-', '_');
    const hint = meant === undefined ? '' : ` Did you mean ${meant}?`;
    throw new UsageError(`unknown mount option ${quote(name)}.${hint} The options are those of "kvfs mount --help".`);
  });
  // `mount -f` asks for everything but the mount.
  if (switches.includes('f')) return ['--version'];
  const [, backend = '', prefix] = /^([^:]*)(?::(.*))?$/s.exec(source) ?? [];
  const store = [...(backend === 'kvfs' ? [] : [`--backend=${backend}`]), ...(prefix ? [`--prefix=${prefix}`] : [])];
  return ['mount', directory.startsWith('-') ? `./${directory}` : directory, '--daemon', ...store, ...flags];
}
