// Checks the `transfer` option: the objects that are moved to the receiver instead of being copied.
import { types } from 'node:util';
import threads from 'node:worker_threads';
import { refOf } from '../agent-ref.js';
import { refuseDetached } from '../binary.js';
import { cannotCarry, writeError } from '../refusal.js';
import { hasMessagingHook, typeName } from '../value-kinds.js';

/** Node 21 and later throw for a buffer that is marked, such as the Buffer pool; Node 20 copies it. */
const { isMarkedAsUntransferable } = threads as { isMarkedAsUntransferable?: (value: object) => boolean };

/** Whether `postMessage` can move this object, which is not a buffer. */
export function isMovable(value: object): boolean {
  if (value instanceof threads.MessagePort) return true;
  for (let ancestor: unknown = value; ancestor; ancestor = Object.getPrototypeOf(ancestor)) {
    if (hasMessagingHook(ancestor, 'transfer')) return true;
  }
  return false;
}

/** What a transfer list allows to be moved: a view stands for its buffer. */
export function movableIn(list: readonly object[]): Set<object> {
  const movable = new Set<object>();
  list.forEach((entry, index) => {
    try {
      const target = targetOf(entry);
      if (!isMarkedAsUntransferable?.(target)) movable.add(target);
    } catch (thrown) {
      throw writeError(thrown, { root: `transfer[${index}]` });
    }
  });
  return movable;
}

function targetOf(entry: unknown): object {
  const target = ArrayBuffer.isView(entry) ? entry.buffer : entry;
  if (types.isArrayBuffer(target)) {
    refuseDetached(target);
    return target;
  }
  if (typeof target === 'object' && target !== null && !refOf(target) && isMovable(target)) return target;
  throw cannotCarry(
    `${typeName(target)} in a transfer list`,
    'list only ArrayBuffers, their views, MessagePorts and other objects that postMessage can move',
  );
}
