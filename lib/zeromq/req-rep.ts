// The relays for REQ and REP. The sockets are a DEALER and a ROUTER, so that many requests can be open. To a plain REP
// socket a request's id is part of the envelope, which it sends back untouched.
import { AgentError, summarize } from '../base/errors.js';
import { Queue } from '../base/queue.js';
import { REQUEST } from '../link/frame.js';
import { Request, requestCleanup } from '../messaging/request.js';
import { Response, SILENT } from '../messaging/response.js';
import { now } from '../time/clock.js';
import { type Bridge, type Relay, STUCK_PEER_MS } from './bridge.js';
import { controlFrame, controlText, decoded, failureFrames, failureText, isFailure } from './frames.js';

/** A replier that has just come back is found within this time: ZeroMQ tries to connect every 100 to 200 ms. */
const RECONNECT_MS = 500;
/** The monitor may report a lost peer before its last replies are read. A pause this long with none means they are. */
const LAST_REPLIES_MS = 20;
/** No request is read while this many replies wait for room. */
const MAX_UNSENT_REPLIES = 1000;

export function reqRelay(bridge: Bridge): Relay {
  const { socket, endpoint } = bridge;
  const { nameServer, limits } = endpoint.owner;
  const open = new Map<string, Response>();
  // A replier may still hold requests of an earlier socket at this address.
  const prefix = crypto.randomUUID().slice(-12);
  let count = 0;
  /** How many queued requests fail without waiting for a replier, because an earlier one has just waited in vain. */
  let failFast = 0;

  const fail = (id: string, code: AgentError['code'], problem: string): void => {
    open.get(id)?.refuse(new AgentError(code, `${endpoint.owner.name}: a request to ${socket.url} ${problem}`));
    open.delete(id);
  };

  const failOpen = async (): Promise<void> => {
    const ids = [...open.keys()];
    for (let seen = -1; seen !== (seen = bridge.received) && ids.some((id) => open.has(id));) {
      await socket.sleep(LAST_REPLIES_MS);
    }
    for (const id of ids) fail(id, 'AGENT_DIED', 'failed: the connection was lost before the answer came');
  };
  // While other repliers remain, there is no telling which requests the lost one had.
  socket.onPeerLost = () => void (socket.peers === 0 && failOpen());

  return {
    behavior: {
      async receive(delivery, connection) {
        const id = `${prefix}.${++count}`;
        const response = new Response(connection, delivery, SILENT);
        // A bound requester cannot know when its first replier will come, and so it waits.
        const waitMs = endpoint.bound && !socket.hadPeer ? Infinity : failFast > 0 ? 0 : RECONNECT_MS;
        failFast = Math.max(0, failFast - 1);
        if (socket.peers === 0 && waitMs > 0) {
          await socket.waitFor(() => socket.peers > 0 || endpoint.state === 'closing', waitMs);
          failFast = socket.peers === 0 ? connection.link.reader!.ring.waiting : 0;
        }
        open.set(id, response);
        // Nothing else removes a request that its sender has given up on.
        if (open.size > limits.openRequests) fail(open.keys().next().value!, 'LIMIT', 'is the oldest of too many');
        const frames = [controlFrame(id), Buffer.alloc(0), delivery.message as Buffer];
        if (socket.peers > 0 && (await bridge.write(frames, () => socket.peers > 0))) return;
        fail(id, 'NO_RESPONDER', 'has nobody to answer it: no replier is connected');
      },
    },
    incoming(frames) {
      const [id, body] = [controlText(frames[0]), frames.slice(2)];
      if (id === undefined) return bridge.refuse(frames, 'a reply must begin with the envelope of its request');
      const response = open.get(id);
      if (!response) return;
      if (body.length !== 1 && !isFailure(body)) {
        return fail(id, 'UNSERIALIZABLE', `got a reply of ${body.length} frames, and one is expected`);
      }
      open.delete(id);
      try {
        if (body.length === 1) response.succeed(body[0]);
        else response.refuse(decoded(body[1], 'superjson', nameServer.revive));
      } catch (error) {
        response.refuse(error);
      }
    },
  };
}

export function repRelay(bridge: Bridge): Relay {
  const { socket, counterpart } = bridge;
  /** The unsent replies, by requester, so that one that is slow to read delays no other. */
  const replies = new Map<string, Queue<Buffer[]>>();
  let unsent = 0;

  const sendAll = async (requester: string, queue: Queue<Buffer[]>): Promise<void> => {
    while (queue.size > 0) {
      const deadline = now() + STUCK_PEER_MS;
      const wanted = (): boolean => now() < deadline;
      const stuck = !(await bridge.write(queue.shift()!, wanted)) && !wanted();
      const done = 1 + (stuck ? queue.drain().length : 0);
      if (stuck) bridge.warn(`${done} replies were dropped, because their requester read none for ${STUCK_PEER_MS} ms`);
      unsent -= done;
      socket.notify();
    }
    replies.delete(requester);
  };

  const reply = (frames: Buffer[]): void => {
    const requester = frames[0].toString('latin1');
    const queue = replies.get(requester) ?? new Queue();
    queue.push(frames);
    unsent++;
    if (!replies.has(requester)) void sendAll(requester, replies.set(requester, queue).get(requester)!);
  };

  /** Resolves when the request is with the agent, or has failed. */
  const ask = (envelope: Buffer[], body: Buffer[]): Promise<void> =>
    new Promise((sent) => {
      const ours = controlText(envelope[envelope.length - 2]) !== undefined;
      const reject = (error: unknown): void => {
        reply([...envelope, ...(ours ? failureFrames(error) : [failureText(error)])]);
        sent();
      };
      const resolve = (value: unknown): void => reply([...envelope, value as Buffer]);
      const payload = bridge.onlyFrame(body);
      if (!payload) return reject(new AgentError('UNSERIALIZABLE', `A request has one frame, not ${body.length}`));
      try {
        new Request(counterpart, { sent, resolve, reject }).start(counterpart.encode(REQUEST, payload));
      } catch (error) {
        bridge.refuse(payload, summarize(error));
        reject(error);
      }
    });

  return {
    behavior: requestCleanup(counterpart),
    unsent: () => unsent,
    async incoming(frames) {
      const bodyAt = frames.findIndex(({ length }) => length === 0) + 1;
      if (bodyAt === 0) return bridge.refuse(frames.slice(1), 'a request needs an empty frame before its body');
      await ask(frames.slice(0, bodyAt), frames.slice(bodyAt));
      if (unsent >= MAX_UNSENT_REPLIES) await socket.waitFor(() => unsent < MAX_UNSENT_REPLIES, Infinity);
    },
  };
}
