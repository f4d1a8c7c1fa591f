const fromCodes = String.fromCharCode;

/** Reads short text without a call into Node, which costs more than these few calls with a fixed number of codes. */
export function shortLatin1(bytes: Buffer, start: number, length: number): string {
  if (length <= 8) return upToEight(bytes, start, length);
  if (length <= 16) return upToEight(bytes, start, 8) + upToEight(bytes, start + 8, length - 8);
  return bytes.toString('latin1', start, start + length);
}

function upToEight(b: Buffer, i: number, length: number): string {
  switch (length) {
    case 0:
      return '';
    case 1:
      return fromCodes(b[i]);
    case 2:
      return fromCodes(b[i], b[i + 1]);
    case 3:
      return fromCodes(b[i], b[i + 1], b[i + 2]);
    case 4:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3]);
    case 5:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4]);
    case 6:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5]);
    case 7:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5], b[i + 6]);
    default:
      return fromCodes(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5], b[i + 6], b[i + 7]);
  }
}
