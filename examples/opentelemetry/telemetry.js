// The `context` module. Every thread loads it, and so gets an SDK of its own: threads share no globals.
import { context, propagation, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { ExportResultCode, W3CTraceContextPropagator } from '@opentelemetry/core';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';

// Put your own exporter here, such as an OTLPTraceExporter.
const exporter = {
  export(spans, done) {
    for (const span of spans) {
      const { traceId, spanId } = span.spanContext();
      console.log(`trace ${traceId} span ${spanId} parent ${span.parentSpanContext?.spanId ?? 'none'}: ${span.name}`);
    }
    done({ code: ExportResultCode.SUCCESS });
  },
  async shutdown() {},
};

const provider = new BasicTracerProvider({ spanProcessors: [new BatchSpanProcessor(exporter)] });
trace.setGlobalTracerProvider(provider);
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
propagation.setGlobalPropagator(new W3CTraceContextPropagator());

export { capture, run } from './spans.js';

/** Called before an agent's thread ends, or the spans of the last batch would end with it. */
export function close() {
  return provider.shutdown();
}
