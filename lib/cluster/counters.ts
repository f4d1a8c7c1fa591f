// The numbers in packets and messages have a fixed width, so each starts again when it reaches its end.

export const LAST_ID = 2 ** 32 - 1;
export const SEGMENT_NUMBERS = 2 ** 48;

/** The id after `last`, from 1 to `LAST_ID`, that is not still in use from an earlier round. */
export function idAfter(last: number, inUse?: (id: number) => boolean): number {
  let id = last;
  do id = (id % LAST_ID) + 1;
  while (inUse?.(id));
  return id;
}

export function segmentAfter(segment: number, count: number): number {
  return (segment + count) % SEGMENT_NUMBERS;
}

/** How many pieces `piece` is ahead of `other`; negative if it is behind. */
export function segmentsAhead(segment: number, other: number): number {
  const ahead = segment >= other ? segment - other : segment - other + SEGMENT_NUMBERS;
  return ahead < SEGMENT_NUMBERS / 2 ? ahead : ahead - SEGMENT_NUMBERS;
}
