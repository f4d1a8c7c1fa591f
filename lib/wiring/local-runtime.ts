// Endpoints in the name server's own thread, for the host or a gateway. They are wired like an agent's, with direct
// calls in place of the control channel.
import { Queue } from '../base/queue.js';
import { queueMicrotask } from '../base/timers.js';
import { InFlightStore } from '../link/in-flight-store.js';
import type { Notice } from '../messaging/protocol.js';
import { checkedHandler, MessagingRuntime } from '../messaging/runtime.js';
import type { MessagingSettings } from '../messaging/settings.js';
import { OwnerRecord } from './owner-record.js';
import type { WiringContext } from './wiring-context.js';

type LocalRuntime = { runtime: MessagingRuntime; owner: OwnerRecord };

export function localRuntime(nameServer: WiringContext, name: string, settings: MessagingSettings): LocalRuntime {
  const { reporter, deadlines, tracer, revive } = nameServer;
  // Queued, so that the runtime never gets a notice in the middle of the call that caused it.
  const notices = new Queue<Notice>();
  const owner = new OwnerRecord(name, nameServer, settings, (notice) => {
    notices.push(notice);
    queueMicrotask(() => runtime.syncNotices());
  });
  const runtime: MessagingRuntime = new MessagingRuntime({
    name,
    title: `The ${name}`,
    settings,
    owner: {
      resolve: checkedHandler,
      handleError: (error, source) => void reporter.error({ agent: name, source, error }),
      warn: (message) => reporter.logAbout(name, 'warning', message),
      reportDeadLetter: (deadLetter) => owner.reportFromThread(deadLetter),
      revive,
    },
    wiring: owner.wiring,
    deadlines,
    status: owner.status,
    inFlight: new InFlightStore(owner.inFlight, (memory) => (owner.inFlight = memory)),
    tracer,
    tracking: { time: false, waits: nameServer.clock !== undefined },
    ownsThread: false,
    readNotices() {
      while (notices.size > 0) runtime.onNotice(notices.shift()!);
    },
  });
  return { runtime, owner };
}
