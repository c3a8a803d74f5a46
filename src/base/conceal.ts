import type { Log, LogFields } from './log.js';
import { quote } from './quote.js';

const literally = (text: string): string => text.replace(/[^\w\s]/g, (sign) => (sign < '\x7f' ? `\\${sign}` : sign));

/** Takes a path that holds a value out of a message. It goes by the parts of the path, since a store may add to it. */
export function conceal(message: string, path: string): string {
  const parts = path.match(/[^/?@#\s]+/g) ?? [];
  const forms = parts.flatMap((part) => [part, quote(part).slice(1, -1), encodeURIComponent(part)]);
  return [...new Set(forms)]
    .filter((form) => message.includes(form))
    .sort((a, b) => b.length - a.length)
    .reduce((text, form) => text.replace(new RegExp(`(?<!\\w)${literally(form)}(?!\\w)`, 'g'), '…'), message);
}

/** A log whose fields never show `path`. */
export function concealing(log: Log, path: string): Log {
  const at =
    (write: Log['info']) =>
    (message: string, fields: LogFields = {}): void => {
      const entries = Object.entries(fields).map(
        ([name, value]) => [name, typeof value === 'string' ? conceal(value, path) : value] as const,
      );
      write(message, Object.fromEntries(entries));
    };
  return { ...log, debug: at(log.debug), info: at(log.info), warn: at(log.warn), error: at(log.error) };
}
