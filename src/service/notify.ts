import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Tells the service manager that listens at `NOTIFY_SOCKET`, if there is one, a state such as `READY=1`. */
export async function notify(...assignments: string[]): Promise<void> {
  const socket = process.env.NOTIFY_SOCKET;
  if (!socket) return;
  // Where systemd's own client is installed, no native code is loaded.
  const client = spawn('systemd-notify', assignments, { stdio: 'ignore', cwd: '/' });
  const [code] = await (once(client, 'exit') as Promise<unknown[]>).catch(() => []);
  if (code !== 0) await (await import('./datagram.js')).sendDatagram(socket, assignments.join('\n'));
}
