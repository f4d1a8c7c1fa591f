// The main function of an agent's thread: builds the agent from `workerData`, and serves the name server's calls.
import { workerData } from 'node:worker_threads';
import { ActorHost } from '../actor/actor-host.js';
import type { HostParts } from '../actor/hosted-kind.js';
import { warnOfEmptied } from '../codec/emptied.js';
import { packThrown, unpack } from '../codec/packed.js';
import { loadSerializer } from '../codec/serializers.js';
import { DurableKindImpl } from '../durable/durable-kind.js';
import { ReplySpinner } from '../durable/reply-spinner.js';
import { ControlChannel } from '../link/control-channel.js';
import { waitUntilIdle } from '../messaging/idle.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import { useThreadZone } from '../schedule/cron-zone.js';
import { reviveClass } from '../shipping/classes.js';
import { StoreClient } from '../store/store-client.js';
import { now, realClock, until } from '../time/clock.js';
import { followClock, VirtualClock } from '../time/virtual-clock.js';
import { loadTracer } from '../turns/tracer.js';
import { runGuarded } from '../turns/turn.js';
import { Agent, constructAgent } from '../agent/agent.js';
import { AgentImpl } from '../agent/agent-impl.js';
import { Logger } from '../agent/logger.js';
import { checkGuard } from '../agent/main-guard.js';
import { checkMembers } from '../agent/members.js';
import type { ThreadApi, ThreadControl, ThreadSetup } from '../agent/protocol.js';
import {
  exitThread,
  explainAddonFailures,
  forwardOutput,
  onFatalError,
  reportSubprocesses,
} from '../agent/thread-process.js';

async function construct(impl: AgentImpl, { launch }: ThreadSetup): Promise<void> {
  const root = launch.builtIn === 'Logger' ? Logger : Agent;
  const type = await impl.startingStep('loading its class', async () => {
    const loaded = launch.base ? await reviveClass(launch.base, root) : root;
    checkGuard();
    return loaded as new () => Agent;
  });
  await impl.startingStep('its constructor', () => constructAgent(type, impl));
  checkMembers(impl.agent, `${impl.title}: class ${type.name}`);
  const { attributes } = launch;
  if (attributes) await impl.startingStep('attributes', () => impl.setAttr(unpack(attributes, impl.revive)));
}

/** Makes the stored side of each durable kind. The name server runs none without a store. */
function durability({ store }: ThreadSetup): HostParts['makeDurable'] {
  let client: StoreClient | undefined;
  return (kind) => {
    const { port, maxStateBytes, requestCount } = store!;
    client ??= new StoreClient(port, kind.runtime.status, requestCount && new ReplySpinner(requestCount));
    return new DurableKindImpl(kind, client, maxStateBytes);
  };
}

/** Makes this worker thread the agent that its `workerData` describes. `onStarted` runs once it takes turns. */
export async function runAgentThread(onStarted?: () => void): Promise<void> {
  const setup = (workerData as { threadtroupe: ThreadSetup }).threadtroupe;
  const clock = setup.clock ? new VirtualClock(setup.clock) : realClock;
  if (setup.clock) followClock(clock);
  if (setup.settings.remoteMessageBytes) await loadSerializer('superjson');
  const tracer = await loadTracer(setup.context);

  const api: ThreadApi = {
    async start() {
      await impl.lifecycle.start(() => construct(impl, setup), setup.journal);
      onStarted?.();
    },
    pauseTimers: () => impl.lifecycle.pauseTimers(),
    nextTimers: (count) => impl.scheduler.nextTimers(count),
    async waitUntilIdle(exact, ms) {
      const report = await waitUntilIdle(impl.runtime, exact, ms);
      return { ...report, progress: report.progress + control.calls };
    },
    drain: (ms) => impl.lifecycle.drain(ms),
    unblock: (ms) => impl.lifecycle.unblock(ms),
    async stop(drainMs, ms) {
      const [drained, deadline] = [now() + drainMs, now() + ms];
      if (actors) await actors.stop(drainMs, ms);
      await impl.lifecycle.shutDown(until(drained), until(deadline));
      // Node has one of its own, for output that `forwardOutput` has sent already.
      return process.listeners('exit').some(({ name }) => name !== 'flushSync');
    },
    exit: () => exitThread(0, reportListener),
    loadKind: (definition) => actors!.host(definition).loaded(),
    drainKind: (...args) => actors!.drainKind(...args),
    stopKind: (name, ms) => actors!.stopKind(name, ms),
    releaseKeys: (name, ms) => actors!.releaseKeys(name, ms),
    runDeactivationHooks: (ms) => actors!.runDeactivationHooks(ms),
    childExited(exit) {
      const hook = (): unknown => impl.agent.onChildExit(unpack(exit, impl.revive) as ExitEvent);
      const run = async (): Promise<unknown> => runGuarded(hook, (error) => impl.crash(error, 'onChildExit'));
      impl.mailbox.enqueue({ source: 'onChildExit', cancelled: false, run }, 'standard');
    },
  };
  const control: ThreadControl = new ControlChannel(
    setup.port,
    api,
    (notice) => (notice.type === 'kind' ? router.onNotice(notice) : impl.runtime.onNotice(notice)),
    (ref) => impl.revive(ref),
  );
  const impl = new AgentImpl(setup, control, clock, tracer);
  const { router } = impl.directory;
  const { actorThread } = setup.launch;
  const actors = actorThread === undefined ? undefined : new ActorHost(impl, actorThread, durability(setup));
  impl.actorCalls = router.local = actors;
  const reportListener = (error: unknown): void => impl.emitError(error, "a listener for the process's 'exit'");
  forwardOutput(setup.host.terminals, (output) => impl.output(output));
  reportSubprocesses((report) => control.notify(report));
  warnOfEmptied((message) => impl.warn(`${impl.title}: ${message}`));
  explainAddonFailures();
  useThreadZone(setup.host.otherZone);
  onFatalError((error) => {
    control.notify({ type: 'crash', error: packThrown(error) });
    return exitThread(1, reportListener);
  });
  for (const info of setup.kinds) router.onNotice({ server: info.server, name: info.name, info });
}
