// An agent that notes when its timers run, on a virtual clock.
import { Agent } from 'threadtroupe';
import { virtualServer } from '../support/name-server.js';
import { START } from '../support/scheduling.js';

export class TimerAgent extends Agent {
  /** Each `note`, as its words and the time since the start. */
  notes = [];
  start = 0;

  onInit() {
    return this.bind('PUSH', { alias: 'nobody' });
  }

  note(...words) {
    return this.notes.push([...words, this.now() - this.start].join(' '));
  }

  /** Holds the turn for `ms` of virtual time. */
  pause(ms) {
    return this.send('nobody', 0, { timeout: ms }).catch(() => {});
  }

  /** Gives each of `values` in turn, then stays at the last; throws one that is an Error. */
  nextValue() {
    const value = this.values.length > 1 ? this.values.shift() : this.values[0];
    if (value instanceof Error) throw value;
    return value;
  }
}

/** One agent on a virtual clock for a whole file. Each test finds it without timers or notes, at `START`. */
export async function sharedTimerAgent(t) {
  const { ns, seen } = await virtualServer(t);
  const agent = await ns.runAgent('Alice', { base: TimerAgent });
  const reset = async () => {
    await agent.stopAllTimers();
    await ns.setWallClock(START);
    await agent.setAttr({ notes: [], start: START });
    seen.agentError.length = 0;
  };
  t.beforeEach(reset);
  return {
    ns,
    agent,
    reset,
    /** Moves time, and gives all notes so far. */
    notesAfter: (time) => ns.advance(time).then(() => agent.notes),
    errors: () => seen.agentError.map(({ source, error }) => `${source}: ${error.message}`),
    ids: async () => (await agent.listTimers()).map(({ id }) => id),
  };
}
