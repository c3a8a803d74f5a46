import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeTempDir, removeTempDir } from '../kvfs.js';
import { freePorts, output, start, until } from '../processes.js';

export const LDAP_USER = { name: 'dev.one', password: 'pass word' };
/** Where Debian's package `slapd` puts it. */
const SLAPD = '/usr/sbin/slapd';
export const hasLdap = existsSync(SLAPD);

/** A real OpenLDAP with one user. `config` is for Vault's auth method. */
export async function startLdap() {
  const cwd = makeTempDir();
  const [port] = await freePorts(1);
  const [url, base] = [`ldap://127.0.0.1:${port}`, 'dc=example'];
  mkdirSync(join(cwd, 'data'));
  const settings = ['include /etc/ldap/schema/core.schema', 'database ldif', `suffix ${base}`, `directory ${cwd}/data`];
  writeFileSync(join(cwd, 'slapd.conf'), `${settings.join('\n')}\n`);
  const entries = [
    [`dn: ${base}`, 'objectClass: dcObject', 'objectClass: organization', 'o: example', 'dc: example'],
    [`dn: cn=${LDAP_USER.name},${base}`, 'objectClass: person', 'sn: one', `userPassword: ${LDAP_USER.password}`],
  ];
  const input = entries.map((lines) => `${lines.join('\n')}\n`).join('\n');
  await output(SLAPD, ['-T', 'add', '-f', 'slapd.conf'], { cwd, input });
  const server = start(SLAPD, ['-d', 'none', '-f', 'slapd.conf', '-h', url], { cwd });
  await until(() => server.stderr.includes('slapd starting') || !server.isRunning());
  if (!server.isRunning()) throw new Error(`slapd ended: ${server.stderr}`);
  return {
    config: { url, userdn: base, userattr: 'cn' },
    async stop() {
      await server.stop('SIGKILL');
      await removeTempDir(cwd);
    },
  };
}
