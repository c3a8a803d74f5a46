import { spawnSync } from 'node:child_process';
import { homedir } from 'node:os';

/** The fields of a user's or a group's line. `getent` also knows accounts from LDAP and the like. */
function lookUp(database: 'passwd' | 'group', name: string): string[] | undefined {
  if (!/^[A-Za-z_][\w.@$-]*$/.test(name)) return undefined;
  const env = { PATH: `${process.env.PATH}:/usr/bin:/bin` };
  const { status, stdout } = spawnSync('getent', [database, name], { encoding: 'utf8', env });
  return status === 0 ? stdout.split(':') : undefined;
}

export function idOf(database: 'passwd' | 'group', name: string): number | undefined {
  const id = lookUp(database, name)?.[2];
  return id === undefined ? undefined : Number(id);
}

/** Expands `~` and `~user` as a shell does. No shell does it after `--flag=`, in quotes, in fstab or in a unit file. */
export function expandHome(path: string, env: NodeJS.ProcessEnv): string {
  return path.replace(/^~([^/]*)/, (whole, user: string) =>
    user === '' ? env.HOME || homedir() : (lookUp('passwd', user)?.[5] ?? whole),
  );
}
