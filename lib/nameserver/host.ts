import { settingsFrom } from '../agent/launch.js';
import type { AgentRef } from '../codec/bytes.js';
import { Sockets } from '../patterns/pattern-api.js';
import type { Station } from '../messaging/runtime.js';
import { Caller } from '../proxy/caller.js';
import { Directory } from '../proxy/directory.js';
import type { Office } from '../supervision/server-context.js';
import type { Host } from './types.js';
import type { Party } from '../wiring/owner-record.js';

/** The name server's thread as a peer of its agents: its endpoints, and its proxies' calls. */
export class HostSide {
  readonly station: Station;
  readonly party: Party;
  readonly directory: Directory;
  readonly face: Host;
  readonly #office: Office;
  readonly sockets: Sockets;
  readonly caller: Caller;

  constructor(office: Office) {
    const settings = settingsFrom(office.defaults);
    const { station, party } = office.localStation('host');
    this.#office = office;
    this.station = station;
    this.party = party;
    // A mailbox for each endpoint: the host is no actor, and one handler's wait must not hold up another's.
    const sockets = (this.sockets = new Sockets(station, () => station.mailbox(settings.concurrency)));
    this.caller = new Caller(station, undefined);
    this.directory = new Directory(office.id, office.roster.registry(), this.caller, undefined);
    this.face = {
      bind: (kind: unknown, options: unknown) => sockets.bind(kind, options),
      connect: (address: unknown, options: unknown) => sockets.connect(address, options),
      send: (alias: unknown, message: unknown, options: unknown) => sockets.send(alias, message, options),
      recv: (alias: unknown, options: unknown) => sockets.recv(alias, options),
      sendRecv: (alias: unknown, message: unknown, options: unknown) => sockets.sendRecv(alias, message, options),
      subscribe: (alias: unknown, handlers: unknown) => sockets.subscribe(alias, handlers),
      unsubscribe: (alias: unknown, topics: unknown) => sockets.unsubscribe(alias, topics),
      addr: (alias: unknown) => sockets.addr(alias),
      hasSocket: (alias: unknown) => sockets.has(alias),
      close: (alias: unknown, options: unknown) => sockets.close(alias, options),
      closeAll: (options: unknown) => sockets.closeAll(options),
    } as Host;
  }

  /** A proxy here knows how its agent ended for as long as it is kept. */
  revive(ref: AgentRef): unknown {
    return ref.face === 'proxy'
      ? this.directory.proxyOf(ref, this.#office.roster.exitOf(ref))
      : this.directory.revive(ref);
  }

  /** Handlers in progress go on, since this thread does. */
  end(): void {
    this.sockets.end('its name server has shut down');
    this.caller.end();
    this.station.sync();
    void this.station.closeAll('shutdown');
    this.station.turns.dispose();
  }
}
