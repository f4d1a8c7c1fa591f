import { runNameServer } from 'threadtroupe';
import { runTestServer } from 'threadtroupe/testing';

const EVENTS = ['start', 'exit', 'restart', 'agentError', 'deadLetter'];

async function observed(t, run, options) {
  const seen = { log: [] };
  const ns = await run({ log: (record) => seen.log.push(record), ...options });
  for (const event of EVENTS) {
    seen[event] = [];
    ns.on(event, (details) => seen[event].push(details));
  }
  t.teardown(() => ns.shutdown({ timeout: 2000 }));
  return { ns, seen };
}

/** A name server that ends with the test. `seen` has a list for each event, and nothing is printed. */
export function realServer(t, options) {
  return observed(t, runNameServer, options);
}

/** The same with a virtual clock. */
export function virtualServer(t, options) {
  return observed(t, runTestServer, options);
}

/** What the promise rejects with; it is an error if it resolves. */
export function rejection(promise) {
  return Promise.resolve(promise).then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${String(value)}`)),
    (error) => error,
  );
}
