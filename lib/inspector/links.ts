// Reads the rate and the backlog of each connection, from its ring in shared memory.
import type { Ring } from '../link/ring.js';
import type { MonitoredServer } from '../monitoring/monitored-server.js';
import { ANSWERING } from '../monitoring/topology.js';
import type { LinkSide } from '../wiring/link-side.js';
import type { OwnerRecord } from '../wiring/owner-record.js';
import { idOf } from './readings.js';
import { rounded } from './series.js';
import { HOST, type Link, type Snapshot } from './snapshot.js';

const MOST_LINKS = 2000;
/** Whoever has once called an agent keeps a link to it. One that has been quiet for this many readings is left out. */
const QUIET_READINGS = 60;

export class Links {
  readonly #last = new WeakMap<Ring, { sent: number; dropped: number; quiet: number }>();

  constructor(private readonly nameServer: MonitoredServer) {}

  /** `seconds` have passed since the last reading. The fullest and busiest come first. */
  read(seconds: number): Pick<Snapshot, 'links' | 'outside'> {
    const { host, registry } = this.nameServer;
    const ids = new Map<OwnerRecord | undefined, string>(registry.supervisors.map((each) => [each.owner, idOf(each)]));
    ids.set(host.owner, HOST);
    const outside: Snapshot['outside'] = {};
    const endOf = ({ endpoint, name }: LinkSide): string => {
      const id = ids.get(endpoint?.owner);
      if (id === undefined) outside[`outside:${name}`] = endpoint ? name : 'no receiver';
      return id ?? `outside:${name}`;
    };
    const links: Link[] = [];
    for (const side of [...ids.keys()].flatMap((owner) => [...owner!.sides.values()])) {
      for (const sender of ids.has(side.other.endpoint?.owner) ? [side] : [side, side.other]) {
        const pattern = sender.endpoint?.spec.kind;
        if (!pattern || !sender.other.ring || ANSWERING.includes(pattern)) continue;
        const traffic = this.#traffic(sender.other, seconds, pattern === 'CALL');
        if (traffic) links.push({ from: endOf(sender), to: endOf(sender.other), pattern, ...traffic });
      }
    }
    links.sort((one, other) => +other.full - +one.full || other.waiting - one.waiting || other.rate - one.rate);
    return { links: links.slice(0, MOST_LINKS), outside };
  }

  #traffic(receiver: LinkSide, seconds: number, isCall: boolean): Omit<Link, 'from' | 'to' | 'pattern'> | undefined {
    const ring = receiver.ring!;
    const { sent, dropped, waiting } = ring.counts();
    const last = this.#last.get(ring) ?? { sent, dropped, quiet: QUIET_READINGS };
    const quiet = sent > last.sent || waiting > 0 ? 0 : last.quiet + 1;
    this.#last.set(ring, { sent, dropped, quiet });
    if (isCall && quiet >= QUIET_READINGS) return undefined;
    const full = waiting >= receiver.inbound!.flowControl.highWaterMark || ring.backlog > 0 || dropped > last.dropped;
    return { rate: rounded((sent - last.sent) / seconds), waiting, full };
  }
}
