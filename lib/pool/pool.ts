// Starts a pool: several agents of one class behind one proxy.
import { prepareLaunch, settingChecks } from '../agent/launch.js';
import { AgentError, invalid, quote } from '../base/errors.js';
import * as check from '../base/options.js';
import { ignore } from '../base/promises.js';
import { type AgentRef, REF } from '../codec/agent-ref.js';
import { pollUntil } from '../messaging/idle.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { agentProxy, type CallSender, type LifecycleControl } from '../proxy/agent-proxy.js';
import type { Call } from '../proxy/call-kinds.js';
import { type Caller, type CallSettings, type Target, targetOf } from '../proxy/caller.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import { OPEN_STREAM } from '../proxy/stream.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import type { ServerContext } from '../supervision/server-context.js';
import { now, until } from '../time/clock.js';
import { Dispatcher } from './dispatcher.js';

type Members = AgentSupervisor[];
const DEFAULT_MAX_QUEUE = 100_000;

const poolOptions = check.optionsOf({ size: check.integer(1), key: check.func, maxQueue: check.integer(0) });

/** Starts all members or none. */
async function startMembers(server: ServerContext, name: string, size: number, options: object): Promise<Members> {
  const launch = prepareLaunch(name, options);
  launch.settings.restart ??= server.defaults.restart ?? settingChecks.restart(true, 'restart');
  const names = Array.from({ length: size }, (_, index) => `${name}-${index + 1}`);
  const starts = names.map((each) => server.registry.start({ ...launch, name: each }));
  const outcomes = await Promise.allSettled(starts);
  const members = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  if (members.length < size) await Promise.all(members.map((member) => member.shutdown(SHUTDOWN_TIMEOUT_MS)));
  return Promise.all(starts);
}

/** `shutdown`, `kill` and `exited` for the pool as a whole. `release` frees its name. */
function lifecycleOf(name: string, members: Members, dispatcher: Dispatcher, release: () => unknown): LifecycleControl {
  let last: ExitEvent;
  const allExited = Promise.all(members.map(async (member) => (last = await member.exited)));
  const exited = allExited.then(release).then(() => ({ ...last, agent: name }));
  return {
    exited: () => exited,
    kill: () => Promise.all([...members.map((member) => member.kill()), exited]).then(ignore),
    async shutdown(_ref, timeout) {
      const [deadline, drained] = [now() + timeout, now() + timeout / 2];
      dispatcher.closed = true;
      await pollUntil(() => dispatcher.idle, timeout / 2);
      await Promise.all([...members.map((member) => member.shutdown(until(deadline), until(drained))), exited]);
    },
  };
}

/** An agent's proxy whose calls go to one member, with a second one as `all` whose calls go to each. */
function poolProxy(
  name: string,
  members: Members,
  caller: Caller,
  dispatcher: Dispatcher,
  lifecycle: LifecycleControl,
): object {
  const title = `Pool ${quote(name)}`;
  const agents = members.map(({ ref }) => ref);
  const ref: AgentRef = { ...agents[0], name };
  const { runtime } = caller;
  const queue = (call: Call, settings: CallSettings): Promise<unknown> => {
    const answer = dispatcher.call(call, settings, false);
    return settings.stream ? answer : runtime.turns.waitFor(answer);
  };
  const one: CallSender = {
    runtime,
    call: ({ callKind }, call, settings) =>
      callKind === 'queued'
        ? queue(call, settings)
        : caller.call(targetOf(dispatcher.choose(call).ref, callKind), call, settings),
    cast: (_target, call, settings) => dispatcher.call(call, settings, true).then(ignore),
  };
  const toEach = (how: 'call' | 'cast', { callKind }: Target, call: Call, settings: CallSettings): Promise<unknown> => {
    if (settings.transfer) throw invalid(`${title}: all.${call.method}() cannot transfer one value to several members`);
    const members = dispatcher.living(call.method, callKind === 'queued');
    return Promise.all(members.map((member) => caller[how](targetOf(member.ref, callKind), call, settings)));
  };
  const each: CallSender = {
    runtime,
    call: (target, call, settings) => toEach('call', target, call, settings),
    cast: (target, call, settings) => toEach('cast', target, call, settings).then(ignore),
  };
  const refuseToBeSent = (): never => {
    throw new AgentError('UNSERIALIZABLE', `${title} lives in the host's thread; send a proxy of one of its members`);
  };
  const own = { [REF]: { get: refuseToBeSent } };
  const all = agentProxy(each, lifecycle, ref, {}, { agents, own: { ...own, [OPEN_STREAM]: { value: undefined } } });
  return agentProxy(one, lifecycle, ref, {}, { agents, own: { ...own, all: { value: all } } });
}

export async function startPool(server: ServerContext, caller: Caller, as: unknown, options: unknown): Promise<object> {
  const name = check.name(as, 'runPool: name');
  const what = `runPool(${quote(name)})`;
  const { size: givenSize, key: givenKey, maxQueue: most, ...rest } = check.record(options, `${what}: options`);
  const { size, key, maxQueue } = poolOptions({ size: givenSize, key: givenKey, maxQueue: most }, what);
  const { maxAgents, registry } = server;
  if (size === undefined) throw invalid(`${what}: size is needed, such as os.availableParallelism()`);
  if (size > maxAgents) throw new AgentError('LIMIT', `${what}: size ${size} is over maxAgents (${maxAgents})`);
  const release = await registry.reserve(name, what);
  try {
    const members = await startMembers(server, name, size, rest);
    const dispatcher = new Dispatcher(`Pool ${quote(name)}`, caller, members, key, maxQueue ?? DEFAULT_MAX_QUEUE);
    const record = { name, members, waiting: () => dispatcher.waiting };
    server.pools.add(record);
    const end = (): Promise<void> => (server.pools.delete(record), release());
    return poolProxy(name, members, caller, dispatcher, lifecycleOf(name, members, dispatcher, end));
  } catch (error) {
    await release();
    throw error;
  }
}
