// Carries OpenTelemetry's context between threads, and gives each turn of a trace a span. Copy it as it is.
import { context, propagation, ROOT_CONTEXT, trace } from '@opentelemetry/api';

const tracer = trace.getTracer('threadtroupe');

/** In the sender's thread: the active span and baggage, as the headers that would go with an HTTP request. */
export function capture() {
  const headers = {};
  propagation.inject(context.active(), headers);
  return Object.keys(headers).length > 0 ? headers : undefined;
}

/** In the receiver's thread. Timers, and calls made outside any trace, get no span. */
export function run(headers, action, turn) {
  const parent = propagation.extract(ROOT_CONTEXT, headers ?? {});
  if (!turn || !trace.getSpanContext(parent)) return context.with(parent, action);

  const name = `${turn.agent} ${turn.method ?? turn.source}`;
  return tracer.startActiveSpan(name, { attributes: { 'threadtroupe.agent': turn.agent } }, parent, (span) => {
    const rest = action(); // a promise if the turn goes on; it never rejects
    if (rest) rest.then(() => span.end());
    else span.end();
    return rest;
  });
}
