import { chmodSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeTempDir, removeTempDir } from '../kvfs.js';
import { freePorts, output, run, start, until } from '../processes.js';

/** Where Debian's package `postgresql` puts each version. */
const VERSIONS = '/usr/lib/postgresql';
const BIN = (existsSync(VERSIONS) ? readdirSync(VERSIONS) : [])
  .map((version) => join(VERSIONS, version, 'bin'))
  .findLast((dir) => existsSync(join(dir, 'initdb')));
export const hasPostgres = BIN !== undefined;

/** A real PostgreSQL that asks for passwords. `connection` is for Vault's database engine. */
export async function startPostgres() {
  const cwd = makeTempDir();
  const [port] = await freePorts(1);
  // It refuses to run as root.
  const user = { cwd, ...(process.getuid() === 0 && { uid: 65534, gid: 65534 }) };
  chmodSync(cwd, 0o777);
  writeFileSync(join(cwd, 'password'), 'admin', { mode: 0o644 });
  await output(join(BIN, 'initdb'), ['-D', 'data', '-U', 'admin', '-A', 'md5', '--pwfile', 'password', '-N'], user);
  const settings = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F'];
  const server = start(join(BIN, 'postgres'), settings, user);
  await until(() => server.stderr.includes('ready to accept') || !server.isRunning());
  if (!server.isRunning()) throw new Error(`PostgreSQL ended: ${server.stderr}`);

  const psql = ({ username, password }, sql) =>
    run(join(BIN, 'psql'), ['-Xw', '-h', '127.0.0.1', '-p', String(port), '-U', username, '-c', sql, 'postgres'], {
      env: { PGPASSWORD: password },
    });
  const admin = { username: 'admin', password: 'admin' };
  return {
    connection: {
      ...admin,
      connection_url: `postgresql://{{username}}:{{password}}@127.0.0.1:${port}/postgres?sslmode=disable`,
    },
    accepts: async (credentials) => (await psql(credentials, 'select 1')).code === 0,
    createUser: (name) => psql(admin, `create role "${name}" login`),
    async stop() {
      await server.stop('SIGQUIT');
      await removeTempDir(cwd);
    },
  };
}
