/** Strict decoding. A byte-order mark is kept. Gives `undefined` for bytes that are not valid. */
export function decodeExactly(bytes: Uint8Array, encoding = 'utf-8'): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Decodes a file as people's editors save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeSavedText(bytes: Buffer): string | undefined {
  const text = decodeExactly(bytes, encodingOf(bytes));
  return text?.includes('\0') ? undefined : text?.replace(/^\uFEFF+/, '');
}

function encodingOf([first, second]: Buffer): string {
  // Text has no NUL, so one among the first two bytes is half of a UTF-16 character.
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
