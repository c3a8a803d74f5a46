import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { KvfsError, systemCode } from '../base/errors.js';
import { quote } from '../base/quote.js';

/** For the programs that kvfs runs. They get no token, and their messages can be matched. */
export const HELPER_ENV = { PATH: `${process.env.PATH}:/usr/bin:/bin`, LC_ALL: 'C' };

/** Unmounts an absolute path. With `lazy` it is detached even while in use. No shell is involved. */
export async function unmountPath(path: string, lazy: boolean): Promise<void> {
  const fusermount = [lazy ? '-uz' : '-u', '--', path];
  const commands: [string, string[]][] = [
    ['fusermount3', fusermount],
    ['fusermount', fusermount],
    ['umount', [lazy ? '-icl' : '-ic', '--', path]],
  ];
  for (const [program, args] of commands) {
    try {
      await promisify(execFile)(program, args, { cwd: '/', env: HELPER_ENV });
      return;
    } catch (error) {
      if (systemCode(error) === 'ENOENT') continue;
      const said = String((error as { stderr?: unknown }).stderr).trim();
      const cause = said.includes('busy')
        ? 'it is in use. Close its files and leave its directories, or pass --lazy'
        : quote(said);
      throw new KvfsError(`cannot unmount ${quote(path)}: ${cause}.`);
    }
  }
  throw new KvfsError(`cannot unmount ${quote(path)}: fusermount is not installed. Install the fuse3 package.`);
}
