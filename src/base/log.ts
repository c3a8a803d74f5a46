import { quote } from './quote.js';

export type LogFields = Record<string, string | number | boolean | undefined>;
type Level = 'debug' | 'info' | 'warn' | 'error';

export interface Log extends Record<Level, (message: string, fields?: LogFields) => void> {
  /** Lets hot paths skip building a debug line. */
  readonly debugging: boolean;
}

export interface LogOptions {
  format: 'text' | 'json';
  debug: boolean;
  write: (line: string) => void;
}

const ignore = (): void => {};
export const silentLog: Log = { debugging: false, debug: ignore, info: ignore, warn: ignore, error: ignore };

export function createLog({ format, debug, write }: LogOptions): Log {
  const at =
    (level: Level) =>
    (message: string, fields: LogFields = {}): void => {
      const time = new Date().toISOString();
      const line =
        format === 'json'
          ? JSON.stringify({ time, level, message, ...fields })
          : `${time} ${level} ${message}${textFields(fields)}`;
      write(`${line}\n`);
    };
  return {
    debugging: debug,
    debug: debug ? at('debug') : ignore,
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
  };
}

function textFields(fields: LogFields): string {
  return Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ` ${name}=${/^[\w./:@%+-]+$/.test(String(value)) ? String(value) : quote(String(value))}`)
    .join('');
}
