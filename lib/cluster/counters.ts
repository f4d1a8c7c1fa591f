// The numbers in packets and messages have a fixed width, so each starts again when it reaches its end.

export const LAST_ID = 2 ** 32 - 1;
export const PIECE_NUMBERS = 2 ** 48;

/** The id after `last`, from 1 to `LAST_ID`, that is not still in use from an earlier round. */
export function idAfter(last: number, inUse?: (id: number) => boolean): number {
  let id = last;
  do id = (id % LAST_ID) + 1;
  while (inUse?.(id));
  return id;
}

export function pieceAfter(piece: number, count: number): number {
  return (piece + count) % PIECE_NUMBERS;
}

/** How many pieces `piece` is ahead of `other`; negative if it is behind. */
export function piecesAhead(piece: number, other: number): number {
  const ahead = piece >= other ? piece - other : piece - other + PIECE_NUMBERS;
  return ahead < PIECE_NUMBERS / 2 ? ahead : ahead - PIECE_NUMBERS;
}
