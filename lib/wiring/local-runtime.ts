import { Queue } from '../base/queue.js';
import { Desk } from '../link/in-flight-store.js';
import type { Notice } from '../messaging/protocol.js';
import type { StationSettings } from '../messaging/settings.js';
import { checkedHandler, Station } from '../messaging/runtime.js';
import type { Office } from '../supervision/server-context.js';
import { Party } from './owner-record.js';

export interface LocalStation {
  station: Station;
  party: Party;
}

/** Endpoints in the name server's own thread. They are wired like an agent's, without the control line in between. */
export function localStation(office: Office, name: string, settings: StationSettings): LocalStation {
  const { reporter, deadlines, tracer, revive } = office;
  // Queued, so that a station never hears a notice in the middle of the call that caused it.
  const notices = new Queue<Notice>();
  const party = new Party(name, office, settings, (notice) => {
    notices.push(notice);
    queueMicrotask(() => station.sync());
  });
  const station: Station = new Station({
    name,
    title: `The ${name}`,
    settings,
    resident: {
      resolve: checkedHandler,
      report: (error, source) => void reporter.error({ agent: name, source, error }),
      warn: (message) => reporter.say(name, 'warning', message),
      bury: (letter) => party.buryFound(letter),
      revive,
    },
    exchange: party.exchange,
    deadlines,
    vitals: party.vitals,
    desk: new Desk(party.desk, (memory) => (party.desk = memory)),
    tracer,
    follow: { time: false, waits: office.clock !== undefined },
    ownsThread: false,
    readNotices() {
      while (notices.size > 0) station.hear(notices.shift()!);
    },
  });
  return { station, party };
}
