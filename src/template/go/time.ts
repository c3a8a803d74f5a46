import type { Bytes } from './bytes.js';

const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');
const PARTS =
  /January|Monday|(?:Jan|Mon)(?![a-z])|MST|_?2006|002|0[1-6]|15|__2|_2|[1-5]|PM|pm|[-Z]07(?::00:00|0000|:00|00)?|[.,](?:0+|9+)(?!\d)/g;

/** Formats in UTC. A Go layout shows how the moment `Mon Jan 2 15:04:05 MST 2006` would be written. */
export function formatTime(time: Date, layout: Bytes): Bytes {
  const [year, month, day, hour] = [time.getUTCFullYear(), time.getUTCMonth(), time.getUTCDate(), time.getUTCHours()];
  const dayOfYear = String((Date.UTC(year, month, day) - Date.UTC(year, 0, 0)) / 86_400_000);
  const numbers = [month + 1, day, hour % 12 || 12, time.getUTCMinutes(), time.getUTCSeconds(), year % 100];
  const [monthName = '', dayName = ''] = [MONTHS[month], DAYS[time.getUTCDay()]];
  const named: Partial<Record<string, string>> = {
    January: monthName,
    Jan: monthName.slice(0, 3),
    Monday: dayName,
    Mon: dayName.slice(0, 3),
    MST: 'UTC',
    2006: String(year),
    _2006: `_${year}`,
    '002': dayOfYear.padStart(3, '0'),
    __2: dayOfYear.padStart(3),
    _2: String(day).padStart(2),
    15: String(hour).padStart(2, '0'),
    PM: hour < 12 ? 'AM' : 'PM',
    pm: hour < 12 ? 'am' : 'pm',
  };
  return layout.replace(PARTS, (part) => {
    if (part.startsWith('Z')) return 'Z';
    if (part.startsWith('-')) return part.replace('-07', '+00');
    if (!/^[.,]/.test(part)) return named[part] ?? String(numbers[Number(part) - 1]).padStart(part.length, '0');
    const nanoseconds = `${String(time.getUTCMilliseconds()).padStart(3, '0')}000000`;
    const fraction = part.charAt(0) + nanoseconds.slice(0, part.length - 1);
    return part.endsWith('9') ? fraction.replace(/[.,]?0*$/, '') : fraction;
  });
}
