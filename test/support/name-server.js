// Starts name servers that end with the test, and that record their events and log records instead of printing them.
import { runNameServer } from 'threadtroupe';
import { runTestServer } from 'threadtroupe/testing';
import { eventually } from './waiting.js';

const EVENTS = ['start', 'exit', 'restart', 'agentError', 'deadLetter'];

/** Starts a name server with `run(options)`. `seen` has a list for each event, and one for the log. */
export async function recordEvents(run, options) {
  const seen = { log: [] };
  const ns = await run({ log: (record) => seen.log.push(record), ...options });
  for (const event of EVENTS) {
    seen[event] = [];
    ns.on(event, (details) => seen[event].push(details));
  }
  return { ns, seen };
}

/** As `recordEvents`, for a name server that is shut down after the test. */
export async function serverForTest(t, run, options, shutdownTimeout = 2000) {
  const server = await recordEvents(run, options);
  t.teardown(() => server.ns.shutdown({ timeout: shutdownTimeout }));
  return server;
}

/** A name server on the real clock. */
export const realServer = (t, options) => serverForTest(t, runNameServer, options);

/** A name server on a virtual clock. */
export const virtualServer = (t, options) => serverForTest(t, runTestServer, options);

/** Those of `events` that are about this agent. */
export const eventsOf = (events, agent) => events.filter((event) => event.agent === agent);

/** Each dead letter of this agent, as `[message, reason]`. */
export const deadLettersOf = (seen, agent) =>
  eventsOf(seen.deadLetter, agent).map(({ message, reason }) => [message, reason]);

/** Resolves once the name server has logged such a message `times` times. */
export const waitForLog = (seen, pattern, times = 1) =>
  eventually(() => seen.log.filter(({ message }) => pattern.test(message)).length >= times);
