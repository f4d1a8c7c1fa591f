// Opens the endpoints of a plan, each time with other limits.
import { IN, stateOf } from './presence.js';

const TAKES_NO_HANDLER = ['PUSH', 'PUB', 'REQ', 'ASYNC_REQ'];

/** The largest is more than a ring first has room for. */
export const pickHighWaterMark = (random) => random.pick([undefined, undefined, 1, 16, 1000, 9000]);

/** `sockets` is an agent, a proxy or the host. A subscriber takes the prefixes that it has in `snapshot`. */
export function openEndpoint(sockets, endpoint, { handler, random, snapshot }) {
  const { kind, binds, address, alias, overflow, prefetch, subscriptions, bulk } = endpoint;
  const options = { alias, overflow, prefetch, highWaterMark: bulk ? undefined : pickHighWaterMark(random) };
  if (!bulk && random.oneIn(4)) options.highWaterBytes = 20_000;
  if (subscriptions) {
    const held = subscriptions.filter(({ presence }) => stateOf(presence, snapshot) === IN);
    options.handler = Object.fromEntries(held.map(({ prefix }) => [prefix, handler]));
  } else if (!TAKES_NO_HANDLER.includes(kind)) options.handler = handler;
  if (!binds) return sockets.connect(address, options);
  return sockets.bind(kind, { ...options, addr: address.addr, serializer: address.serializer });
}
