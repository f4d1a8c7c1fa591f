// Reads the spans that the tests of OpenTelemetry collect.

/** The names from the root of a span's trace down to it. */
export function lineage(spans, span) {
  const parent = spans.find(({ traceId, spanId }) => traceId === span.traceId && spanId === span.parentId);
  return parent ? [...lineage(spans, parent), span.name] : [span.name];
}
