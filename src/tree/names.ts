import { createHash } from 'node:crypto';

/**
 * Between key segments and file names. Almost every segment is its own name. The others are percent-encoded and tagged:
 *
 *   SEGMENT%kvfs-value   the value of a key that is also a directory
 *   SEGMENT%kvfs-name    a segment that cannot be a file name as it is
 *   START.HASH%kvfs-long a name that would pass 255 bytes; the directory's listing leads back to the segment
 */

export const CONTROL_NAME = '.kvfs';
export const LONGEST_NAME = 255;

const MARK = '%kvfs-';
/** Names at the root that a mount or a `sync` directory needs for itself. */
const RESERVED = /^(\.kvfs$|\.\.data$|\.\.kvfs-)/;
const TAGGED = /^(.*)%kvfs-(value|name|long)$/s;
// The binding turns every byte that is not UTF-8 into U+FFFD, so that character would make many paths of one.
const UNFIT = /[\0\uFFFD]/;

export interface Segment {
  readonly text: string;
  /** A directory has taken the plain name. */
  readonly shadowed: boolean;
}

export function nameOf({ text, shadowed }: Segment, atRoot: boolean): string {
  const odd =
    text === '' ||
    text === '.' ||
    text === '..' ||
    (atRoot && RESERVED.test(text)) ||
    UNFIT.test(text) ||
    TAGGED.test(text);
  const name =
    shadowed || odd ? `${text.replace(/[%\0\uFFFD]/g, encodeURIComponent)}${MARK}${shadowed ? 'value' : 'name'}` : text;
  if (!isTooLong(name)) return name;
  const start = [...name].slice(0, 48).join('');
  return `${start}.${createHash('sha256').update(name).digest('hex').slice(0, 32)}${MARK}long`;
}

/** The segment that has this name. Gives `'long'` if only a listing can tell, and `undefined` if none has it. */
export function segmentOf(name: string, atRoot: boolean): Segment | 'long' | undefined {
  const [, body = '', tag] = TAGGED.exec(name) ?? [];
  if (tag === 'long') return tag;
  const text = tag ? body.replace(/%25|%00|%EF%BF%BD/g, decodeURIComponent) : name;
  const segment = { text, shadowed: tag === 'value' };
  return nameOf(segment, atRoot) === name ? segment : undefined;
}

export function isTooLong(name: string): boolean {
  return name.length > LONGEST_NAME / 3 && Buffer.byteLength(name) > LONGEST_NAME;
}

/** Whether a path below the root is, without its first slash, its own key. Most are, and this test is quick. */
export function isPlainPath(path: string): boolean {
  return !path.includes(MARK) && !UNFIT.test(path) && !isTooLong(path);
}
