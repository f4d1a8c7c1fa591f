import { prepareLaunch, settingChecks } from '../agent/launch.js';
import { AgentError, invalid, quote } from '../base/errors.js';
import * as check from '../base/options.js';
import { ignore } from '../base/promises.js';
import { REF } from '../codec/agent-ref.js';
import { pollUntil } from '../messaging/idle.js';
import { SHUTDOWN_TIMEOUT_MS } from '../messaging/settings.js';
import { agentProxy, type CallSender, type LifecycleControl } from '../proxy/agent-proxy.js';
import type { Call } from '../proxy/call-kinds.js';
import { type Caller, type CallSettings, type Target, targetOf } from '../proxy/caller.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import type { ServerContext } from '../supervision/server-context.js';
import { now, until } from '../time/clock.js';
import { Dispatcher } from './dispatcher.js';

const DEFAULT_MAX_QUEUE = 100_000;

const poolOptions = check.optionsOf({ size: check.integer(1), key: check.func, maxQueue: check.integer(0) });

/** All or none. */
async function startMembers(
  nameServer: ServerContext,
  name: string,
  size: number,
  options: object,
): Promise<AgentSupervisor[]> {
  const launch = prepareLaunch(name, options);
  launch.settings.restart ??= nameServer.defaults.restart ?? settingChecks.restart(true, 'restart');
  const starts = Array.from({ length: size }, (_, index) =>
    nameServer.registry.start({ ...launch, name: `${name}-${index + 1}` }),
  );
  const outcomes = await Promise.allSettled(starts);
  const members = outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
  if (members.length < size) await Promise.all(members.map((member) => member.shutdown(SHUTDOWN_TIMEOUT_MS)));
  return Promise.all(starts);
}

function lifecycleOf(
  name: string,
  members: AgentSupervisor[],
  dispatcher: Dispatcher,
  release: () => Promise<void>,
): LifecycleControl {
  let last: ExitEvent;
  const exited = Promise.all(members.map(async (member) => (last = await member.exited)))
    .then(release)
    .then(() => ({
      ...last,
      agent: name,
    }));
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

function stubsOf(
  name: string,
  caller: Caller,
  dispatcher: Dispatcher,
  lifecycle: LifecycleControl,
  { ref }: AgentSupervisor,
): object {
  const title = `Pool ${quote(name)}`;
  const direct = (
    how: keyof CallSender,
    member: AgentSupervisor,
    { callKind }: Target,
    call: Call,
    settings: CallSettings,
  ): Promise<unknown> => caller[how](targetOf(member.ref, callKind), call, settings);
  const one: CallSender = {
    call: (target, call, settings) =>
      target.callKind === 'queued'
        ? caller.runtime.turns.waitFor(dispatcher.call(call, settings, false))
        : direct('call', dispatcher.choose(call), target, call, settings),
    cast: (_target, call, settings) => dispatcher.call(call, settings, true).then(ignore),
  };
  const toEach = (how: keyof CallSender, target: Target, call: Call, settings: CallSettings): Promise<unknown[]> => {
    if (settings.transfer) throw invalid(`${title}: all.${call.method}() cannot transfer one value to several members`);
    const members = dispatcher.living(call.method, target.callKind === 'queued');
    return Promise.all(members.map((member) => direct(how, member, target, call, settings)));
  };
  const each: CallSender = {
    call: (...parts) => toEach('call', ...parts),
    cast: (...parts) => toEach('cast', ...parts).then(ignore),
  };
  const refuseToTravel = (): never => {
    throw new AgentError('UNSERIALIZABLE', `${title} lives in the host's thread; send a proxy of one of its members`);
  };
  const pool = { ...ref, name };
  const own = { [REF]: { get: refuseToTravel } };
  const all = agentProxy(each, lifecycle, pool, {}, { own });
  return agentProxy(one, lifecycle, pool, {}, { own: { ...own, all: { value: all } } });
}

export async function startPool(
  nameServer: ServerContext,
  caller: Caller,
  given: unknown,
  options: unknown,
): Promise<object> {
  const name = check.name(given, 'runPool: name');
  const what = `runPool(${quote(name)})`;
  const { size: givenSize, key: givenKey, maxQueue: most, ...rest } = check.record(options, `${what}: options`);
  const {
    size,
    key,
    maxQueue = DEFAULT_MAX_QUEUE,
  } = poolOptions({ size: givenSize, key: givenKey, maxQueue: most }, what);
  if (size === undefined) throw invalid(`${what}: size is needed, such as os.availableParallelism()`);
  if (size > nameServer.maxAgents)
    throw new AgentError('LIMIT', `${what}: size ${size} is over maxAgents (${nameServer.maxAgents})`);
  const release = await nameServer.registry.reserve(name, what);
  try {
    const members = await startMembers(nameServer, name, size, rest);
    const dispatcher = new Dispatcher(`Pool ${quote(name)}`, caller, members, key, maxQueue);
    const lifecycle = lifecycleOf(name, members, dispatcher, release);
    return stubsOf(name, caller, dispatcher, lifecycle, members[0]);
  } catch (error) {
    await release();
    throw error;
  }
}
