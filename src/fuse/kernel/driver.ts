import { endianness } from 'node:os';
import { KvfsError } from '../../base/errors.js';
import type { Attach } from '../driver.js';
import { descriptorOf } from '../mount-table.js';
import { unmountPath } from '../unmount.js';
import { loadPipe, openDevice } from './device.js';
import { inherit, mountDevice } from './mounting.js';
import { serve } from './serve.js';

/** The default driver. It speaks the kernel's protocol on `/dev/fuse` itself. */
export const attach: Attach = async (fs, path, options) => {
  if (endianness() !== 'LE') throw new KvfsError('kvfs speaks FUSE only on little-endian CPUs.');
  const createPipe = loadPipe();
  const given = descriptorOf(path);
  if (given !== undefined)
    return serve(fs, openDevice(inherit(given), createPipe()), { ...options, seesCallers: false });
  const fd = await mountDevice(path, options);
  try {
    return await serve(fs, openDevice(fd, createPipe()), { ...options, seesCallers: true });
  } catch (error) {
    await unmountPath(path, true).catch(() => {});
    throw error;
  }
};
