import { summarize } from '../base/errors.js';
import type { ServerContext } from '../supervision/server-context.js';
import type { Membership } from './membership.js';
import { Peer } from './peer.js';
import { answer, ExitWatchers } from './remote-requests.js';
import { TICKS_PER_LEASE } from './session.js';
import {
  END,
  FROM_INITIATOR,
  HEADER_BYTES,
  idAfter,
  isServerId,
  readHeader,
  subjectOf,
  VERSION,
  writeHeader,
} from './wire.js';

const keyOf = (initiator: boolean, server: string, session: number): string => `${+initiator}${server}${session}`;

const OVERSIZE = ", because packets were under way when the NATS server's max_payload became too small for them";

/** The sessions of one name server: one that it began for each name server it uses, and those that others began. */
export class PeerTable {
  readonly #nameServer: ServerContext;
  readonly #membership: Membership;
  readonly #remoteControl: boolean;
  readonly #warn: (message: string) => void;
  readonly #bySession = new Map<string, Peer>();
  readonly #outgoing = new Map<string, Peer>();
  readonly #exits = new ExitWatchers();
  #lastSession: number;
  #warned = false;
  #closed = false;

  /** Sessions are numbered from after `lastSession`. Tests begin near the end. */
  constructor(
    nameServer: ServerContext,
    membership: Membership,
    remoteControl: boolean,
    warn: (message: string) => void,
    lastSession = 0,
  ) {
    this.#lastSession = lastSession;
    this.#nameServer = nameServer;
    this.#membership = membership;
    this.#remoteControl = remoteControl;
    this.#warn = warn;
    membership.nats.subscribe(subjectOf(membership.namespace, nameServer.id), (packet) => this.#receive(packet));
  }

  get all(): Peer[] {
    return [...this.#bySession.values()];
  }

  /** Resolves to nothing if the cluster has no such name server. */
  readonly reach = async (server: string): Promise<Peer | undefined> => {
    const known = !this.#closed && (this.#outgoing.has(server) || (await this.#membership.names.hasServer(server)));
    if (!known || this.#closed) return undefined;
    // A number can be in use only with another name server, where it means another session.
    return this.#outgoing.get(server) ?? this.#add(true, server, (this.#lastSession = idAfter(this.#lastSession)));
  };

  tick(): void {
    this.#warned = false;
    for (const peer of this.all) {
      if (peer.initiator && peer.idleTicks > TICKS_PER_LEASE) peer.session.end();
      else peer.tick();
    }
  }

  close(): void {
    this.#closed = true;
    for (const { session } of this.all) session.end();
  }

  #add(initiator: boolean, server: string, number: number): Peer {
    const [nameServer, { nats, namespace }] = [this.#nameServer, this.#membership];
    const [key, subject] = [keyOf(initiator, server, number), subjectOf(namespace, server)];
    const peer: Peer = new Peer({
      ...{ self: nameServer.id, server, number, initiator },
      trusted: this.#remoteControl,
      maxPayload: () => (nats.connected ? nats.server.maxPayload : 0),
      revive: nameServer.revive,
      publish: (packet) => nats.publish(subject, packet),
      answer: (question, asker) => answer(nameServer, this.#exits, question, asker),
      onEnd: (wasInUse, cause) => {
        this.#bySession.delete(key);
        if (initiator) this.#outgoing.delete(server);
        else this.#exits.forget(peer);
        if (!wasInUse || this.#closed) return;
        this.#warn(`Lost contact with name server ${server}${cause === 'oversize' ? OVERSIZE : ''}`);
      },
    });
    this.#bySession.set(key, peer);
    if (initiator) this.#outgoing.set(server, peer);
    return peer;
  }

  #receive(packet: Buffer): void {
    const header = readHeader(packet);
    if (!header)
      return this.#warnOncePerTick(`Ignored a publication that is not in version ${VERSION} of the protocol`);
    const { flags, from, session, expected } = header;
    const initiator = !(flags & FROM_INITIATOR);
    let peer = this.#bySession.get(keyOf(initiator, from, session));
    if (!peer) {
      if (flags & END || !isServerId(from)) return;
      // Whoever has heard from this side in that session is in one that has ended here.
      if (initiator || expected > 0 || this.#closed) return this.#rejectSession(initiator, from, session);
      peer = this.#add(false, from, session);
    }
    try {
      peer.session.receive(header, packet);
    } catch (error) {
      this.#warnOncePerTick(`Name server ${from} broke the protocol, and was cut off: ${summarize(error)}`);
      peer.session.end();
    }
  }

  #rejectSession(initiator: boolean, server: string, session: number): void {
    const packet = Buffer.alloc(HEADER_BYTES);
    const flags = initiator ? END | FROM_INITIATOR : END;
    writeHeader(packet, { flags, from: this.#nameServer.id, session, sequence: 0, expected: 0 });
    this.#membership.nats.publish(subjectOf(this.#membership.namespace, server), packet);
  }

  /** Once a tick, so that nobody outside can flood the log. */
  #warnOncePerTick(message: string): void {
    if (!this.#warned) this.#warn(message);
    this.#warned = true;
  }
}
