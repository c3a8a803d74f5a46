import { imageOf } from '../../store/feed/image.js';
import type { Entry, Image, Tracker } from '../../store/store.js';
import type { RecordTracker, Stored } from './secrets.js';

type Keys = (readonly [key: string, Entry])[];

/** Turns the records of one moment into an image of `dir`. What an unchanged record gave before is kept. */
export function imagesOf(track: RecordTracker, dir: string, keysOf: (path: string, stored: Stored) => Keys): Tracker {
  const known = new WeakMap<Stored, Keys>();
  let image: Image | undefined;
  return async (reason, call) => {
    const moment = await track(reason, call);
    if (!moment) return undefined;
    const keys = [...moment.records].flatMap(([path, stored]) => {
      const own = known.get(stored) ?? keysOf(path, stored).filter(([key]) => key.startsWith(dir));
      known.set(stored, own);
      return own;
    });
    image = imageOf(keys, image, dir);
    return { ...image, stamp: moment.stamp };
  };
}
