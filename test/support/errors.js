// Catches and checks the errors that tests expect.
import { AgentError } from 'threadtroupe';

/** What the promise rejects with; it is an error if it resolves. */
export function rejection(promise) {
  return Promise.resolve(promise).then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${String(value)}`)),
    (error) => error,
  );
}

/** Asserts that the call rejects with an `AgentError` of this code, whose message has each of `parts`. */
export async function assertRejects(t, call, code, ...parts) {
  t.currentAssert = assertRejects;
  const error = await rejection(call);
  const missing = parts.filter((part) => !String(error?.message).includes(part));
  const found = { ours: error instanceof AgentError, code: error?.code, missing };
  t.strictSame(found, { ours: true, code, missing: [] }, `${code}: ${error?.message}`);
  return error;
}

/** What `t.throws` expects of a refusal whose message holds `text`. */
export function invalidArgument(text) {
  return { code: 'INVALID_ARGUMENT', message: new RegExp(text.replace(/[^\w\s]/g, '\\$&')) };
}
