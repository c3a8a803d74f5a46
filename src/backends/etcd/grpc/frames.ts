/** Before each message: a byte that says "not compressed", and the length. */
const HEAD = 5;

export function frame(message: Uint8Array): Buffer {
  const head = Buffer.alloc(HEAD);
  head.writeUInt32BE(message.length, 1);
  return Buffer.concat([head, message]);
}

/** Gives a function that takes the pieces of a stream, and gives the messages that each completes, or nothing if one is too long. */
export function unframer(longest: number): (piece: Buffer) => Buffer[] | undefined {
  let pieces: Buffer[] = [];
  let length = 0;
  let needed = HEAD;
  return (piece) => {
    pieces.push(piece);
    length += piece.length;
    const messages: Buffer[] = [];
    while (length >= needed) {
      const all = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
      pieces = [all];
      needed = HEAD + all.readUInt32BE(1);
      if (needed > longest) return undefined;
      if (length < needed) break;
      messages.push(all.subarray(HEAD, needed));
      [pieces, length, needed] = [[all.subarray(needed)], length - needed, HEAD];
    }
    return messages;
  };
}
