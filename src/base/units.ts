export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Node fires a timer at once when its delay is longer than this. */
export const LONGEST_TIMER = 2 ** 31 - 1;

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Reads `250ms`, `1.5s` or `1m30s` as milliseconds. Only 0 may lack a unit. */
export function parseDuration(text: string): number | undefined {
  if (text === '0') return 0;
  if (!/^(\d+(\.\d+)?(ms|s|m|h|d))+$/.test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)(ms|s|m|h|d)/g)) {
    total += Number(amount) * (MILLISECONDS[unit] ?? 0);
  }
  return total;
}

/** Reads `4096`, `512KiB`, `512K` or `1.5MB` as bytes. As in coreutils, K and KiB are 1024 and KB is 1000. */
export function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmg])(ib?|b)?|b)?$/i.exec(text);
  if (!match) return undefined;
  const power = ' kmg'.indexOf(match[2]?.toLowerCase() ?? ' ');
  return Math.floor(Number(match[1]) * (match[3]?.toLowerCase() === 'b' ? 1000 : 1024) ** power);
}

/** Reads the spellings that Go's `strconv.ParseBool` takes, as the official CLIs do. */
export function parseBoolean(text: string): boolean | undefined {
  if (/^(1|t|T|true|TRUE|True)$/.test(text)) return true;
  return /^(0|f|F|false|FALSE|False)$/.test(text) ? false : undefined;
}
