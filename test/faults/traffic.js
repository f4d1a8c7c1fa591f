// The modes of sending numbered messages. To add one, add an entry; the plan, the senders and the audit read this table.
//
// - `kinds`: the endpoints that can send in this mode. Or else `routes(plan, random)`: the `{ from, to }` of its streams.
// - `send(sender, message, options)`: resolves to the reply of a call, or to `{ answer }` if that comes in a second step.
// - `isCall(number)`: whether the caller hears of a failure, so that there is no dead letter.
// - `limits`: which of `timeout` and `signal` the options may have. `moves`: whether they may have `transfer`.
// - `orderGroup(sender, number)`: by default, the sender's connection.
// - `prepare(sender)`: returns a promise if something must be awaited before the next send.
// - `fansOut`: each receiver gets a copy. `window`: the most sends at once, if the plan may not choose.
import { UNORDERED } from './ledger.js';
import { keyOf, topicOf } from './messages.js';

const [always, never] = [() => true, () => false];
const BOTH_LIMITS = ['timeout', 'signal'];

function toOneAgent({ participants }, random) {
  const standalone = participants.filter(({ pool }) => pool === undefined);
  const [from, ...others] = random.some(standalone, 3);
  const { id, presence } = others.find(({ role }) => role !== 'host');
  return [{ from, to: [{ participants: [id], needs: [presence] }] }];
}

const toPools =
  (keyed) =>
  ({ participants: [host], pools }) =>
    pools
      .filter((pool) => pool.keyed === keyed)
      .map(({ id, members, presence }) => ({
        from: host,
        to: [{ pool: id, participants: members, needs: [presence] }],
      }));

const limited = (proxy, options) => (options ? proxy.with(options) : proxy);

/** A proxy is for one agent, so the name is looked up again whenever that may have been replaced. */
function findProxy(sender) {
  const version = sender.presence.snapshot()[sender.stream.to[0].needs[0]];
  if (sender.proxy && sender.proxyVersion === version) return undefined;
  return sender.directory.proxy(sender.receiverName, { timeout: 0 }).then(
    (proxy) => Object.assign(sender, { proxy, proxyVersion: version }),
    () => sender.rest(),
  );
}

const throughProxy = { routes: toOneAgent, prepare: findProxy, limits: BOTH_LIMITS, moves: true };

const throughPool = {
  isCall: (number) => number % 4 > 0,
  limits: BOTH_LIMITS,
  moves: true,
  send({ pools, stream, traffic }, message, options) {
    const pool = limited(pools[stream.to[0].pool], options);
    return (traffic.isCall(message.number) ? pool : pool.oneway).take(message);
  },
};

export const TRAFFIC = {
  push: {
    kinds: ['PUSH'],
    isCall: never,
    limits: ['timeout'],
    moves: true,
    send: ({ sockets, alias }, message, options) => sockets.send(alias, message, options),
  },
  publish: {
    kinds: ['PUB', 'SYNC_PUB'],
    isCall: never,
    fansOut: true,
    limits: ['timeout'],
    moves: true,
    send: ({ sockets, alias, stream }, message, options) =>
      sockets.send(alias, message, { ...options, topic: topicOf(stream, message.number) }),
  },
  sendRecv: {
    kinds: ['REQ'],
    isCall: always,
    limits: BOTH_LIMITS,
    moves: true,
    send: ({ sockets, alias }, message, options) => sockets.sendRecv(alias, message, options),
  },
  'send, then recv': {
    kinds: ['REQ'],
    isCall: never,
    limits: ['timeout'],
    moves: true,
    window: 1,
    async send(sender, message, options) {
      const { sockets, alias } = sender;
      const connection = sender.connection();
      await sockets.send(alias, message, options);
      // A new endpoint has no reply to give.
      if (connection !== sender.connection()) return undefined;
      return { answer: sockets.recv(alias, sender.limitOf(message.number, BOTH_LIMITS)) };
    },
  },
  channel: {
    kinds: ['ASYNC_REQ', 'SYNC_SUB'],
    isCall: never,
    limits: ['timeout'],
    moves: true,
    /** A reply runs a handler, and an agent that has stopped runs none. */
    answerMayStayOpen: true,
    async send({ sockets, alias }, message, options) {
      let sending;
      const answer = new Promise((resolve, reject) => {
        const [handler, onError] = [(...args) => resolve(args.at(-1)), (...args) => reject(args.at(-1))];
        sending = sockets.send(alias, message, { ...options, handler, onError, wait: options?.timeout });
      });
      answer.catch(() => {});
      await sending;
      return { answer };
    },
  },
  'proxy call': {
    ...throughProxy,
    isCall: always,
    send: ({ proxy }, message, options) => limited(proxy, options).take(message),
  },
  'oneway call': {
    ...throughProxy,
    isCall: never,
    send: ({ proxy }, message, options) => limited(proxy, options).oneway.take(message),
  },
  'service call': {
    routes: toOneAgent,
    isCall: always,
    limits: ['timeout'],
    send(sender, message, options) {
      const find = () => sender.directory.service(sender.receiverName, options);
      return (options ? find() : (sender.service ??= find())).take(message);
    },
  },
  'keyed pool': { ...throughPool, routes: toPools(true), orderGroup: ({ stream }, number) => keyOf(stream, number) },
  'unkeyed pool': { ...throughPool, routes: toPools(false), orderGroup: () => UNORDERED },
};
