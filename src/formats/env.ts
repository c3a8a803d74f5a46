import { quote, shellQuote } from '../base/quote.js';
import { fieldText } from './json.js';
import { sortedEntries, type Format } from './secret.js';

/** `NAME='value'` lines that a POSIX shell reads back unchanged. */
export const env: Format = {
  name: 'env',
  render(secret) {
    const taken = new Set<string>();
    const lines = sortedEntries(secret).map(([field, value]) => {
      const name = field.replace(/\W/g, '_').replace(/^(?=\d|$)/, '_');
      const text = fieldText(value);
      if (name !== field && (secret.has(name) || taken.has(name)))
        return `# ${quote(field)} is left out: ${name} is taken\n`;
      if (text.includes('\0')) return `# ${quote(field)} is left out: a variable cannot hold a NUL\n`;
      taken.add(name);
      return `${name}=${shellQuote(text)}\n`;
    });
    return Buffer.from(lines.join(''));
  },
};
