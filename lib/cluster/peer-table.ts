// The sessions of one name server: one that it began with each name server it uses, and those that others began. Every
// packet from NATS arrives here.
import { summarize } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import type { ServerContext } from '../supervision/server-context.js';
import type { Membership } from './membership.js';
import { idAfter, Peer } from './peer.js';
import { RemoteRequests } from './remote-requests.js';
import { TICKS_PER_LEASE } from './session.js';
import { END, FROM_INITIATOR, HEADER_BYTES, isServerId, readHeader, subjectOf, VERSION, writeHeader } from './wire.js';

const keyOf = (initiator: boolean, server: string, session: number): string => `${+initiator}${server}${session}`;

const OVERSIZE = ", because packets were under way when the NATS server's max_payload became too small for them";

export class PeerTable {
  readonly nameServer: ServerContext;
  readonly membership: Membership;
  readonly #remoteControl: boolean;
  readonly #bySession = new Map<string, Peer>();
  readonly #outgoing = new Map<string, Peer>();
  readonly #requests: RemoteRequests;
  #lastSession: number;
  #warned = false;
  #closed = false;

  /** `lastSession` is the number before the first. Tests set it near the wrap-around. */
  constructor(nameServer: ServerContext, membership: Membership, remoteControl: boolean, lastSession = 0) {
    this.#lastSession = lastSession;
    this.nameServer = nameServer;
    this.membership = membership;
    this.#remoteControl = remoteControl;
    this.#requests = new RemoteRequests(nameServer);
    membership.nats.subscribe(subjectOf(membership.namespace, nameServer.id), (packet) => this.#receive(packet));
  }

  get all(): Peer[] {
    return [...this.#bySession.values()];
  }

  /** The session with that name server, begun if need be; nothing if the cluster has no such name server. */
  async reach(server: string): Promise<Peer | undefined> {
    const known = !this.#closed && (this.#outgoing.has(server) || (await this.membership.names.hasServer(server)));
    if (!known || this.#closed) return undefined;
    // After a wrap-around the number may be in use, but only with another name server, and the key includes that.
    return this.#outgoing.get(server) ?? this.#add(true, server, (this.#lastSession = idAfter(this.#lastSession)));
  }

  tick(): void {
    this.#warned = false;
    for (const peer of this.all) {
      if (peer.initiator && peer.idleTicks > TICKS_PER_LEASE) peer.session.end();
      else peer.tick();
      if (!peer.session.answered && this.membership.nats.connected) this.#endIfGone(peer).catch(ignore);
    }
  }

  close(): void {
    this.#closed = true;
    for (const { session } of this.all) session.end();
  }

  /** A session can begin with a dead process late in its lease. It must not then wait for a whole lease more. */
  async #endIfGone({ server, session }: Peer): Promise<void> {
    if (!(await this.membership.names.hasServer(server)) && !session.answered) session.end();
  }

  #add(initiator: boolean, server: string, number: number): Peer {
    const [nameServer, { nats, namespace }] = [this.nameServer, this.membership];
    const [key, subject] = [keyOf(initiator, server, number), subjectOf(namespace, server)];
    const peer: Peer = new Peer({
      ...{ self: nameServer.id, server, number, initiator },
      trusted: this.#remoteControl,
      maxPayload: () => (nats.connected ? nats.server.maxPayload : 0),
      revive: nameServer.revive,
      publish: (packet) => nats.publish(subject, packet),
      answer: (question, asker) => this.#requests.answer(question, asker),
      onEnd: (wasInUse, cause) => {
        this.#bySession.delete(key);
        if (initiator) this.#outgoing.delete(server);
        else this.#requests.forget(peer);
        if (!wasInUse || this.#closed) return;
        const reason = cause === 'oversize' ? OVERSIZE : '';
        nameServer.reporter.logAbout('host', 'warning', `Lost contact with name server ${server}${reason}`);
      },
    });
    this.#bySession.set(key, peer);
    if (initiator) this.#outgoing.set(server, peer);
    return peer;
  }

  #receive(packet: Buffer): void {
    const header = readHeader(packet);
    if (!header) return this.#warn(`Ignored a publication that is not in version ${VERSION} of the protocol`);
    const { flags, from, session, expected } = header;
    const initiator = !(flags & FROM_INITIATOR);
    let peer = this.#bySession.get(keyOf(initiator, from, session));
    if (!peer) {
      if (flags & END || !isServerId(from)) return;
      // If the packet acknowledges anything, or this side began its session, that session has ended here.
      if (initiator || expected > 0 || this.#closed) return this.#rejectSession(initiator, from, session);
      peer = this.#add(false, from, session);
    }
    try {
      peer.session.receive(header, packet);
    } catch (error) {
      this.#warn(`Name server ${from} broke the protocol, and was cut off: ${summarize(error)}`);
      peer.session.end();
    }
  }

  #rejectSession(initiator: boolean, server: string, session: number): void {
    const packet = Buffer.alloc(HEADER_BYTES);
    const flags = initiator ? END | FROM_INITIATOR : END;
    writeHeader(packet, { flags, from: this.nameServer.id, session, sequence: 0, expected: 0 });
    this.membership.nats.publish(subjectOf(this.membership.namespace, server), packet);
  }

  /** Logs at most once a tick, so that nobody outside can flood the log. */
  #warn(message: string): void {
    if (!this.#warned) this.nameServer.reporter.logAbout('host', 'warning', message);
    this.#warned = true;
  }
}
