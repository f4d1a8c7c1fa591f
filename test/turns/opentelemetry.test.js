import { context, propagation, trace } from '@opentelemetry/api';
import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { noteOf, startHops, ROUTES } from '../fixtures/tracing/hop.js';
import { takeSpans } from '../fixtures/tracing/in-memory.js';
import { SpanHop } from '../fixtures/tracing/span-hop.js';
import { realServer } from '../support/name-server.js';
import { launchScript, linesOf } from '../support/processes.js';
import { lineage } from '../support/spans.js';

const tracer = trace.getTracer('test');
const traced = (name, action) => tracer.startActiveSpan(name, (span) => action().finally(() => span.end()));

t.test('with the real SDK in every thread', async (t) => {
  const { ns } = await realServer(t, { context: new URL('../fixtures/tracing/in-memory.js', import.meta.url) });
  const { a, b, travel } = await startHops(ns, SpanHop, { concurrency: 4 });
  const collect = async () => [...takeSpans(), ...(await a.takeSpans()), ...(await b.takeSpans())];
  const arrived = (key) => Promise.all([noteOf(a, key), noteOf(b, key)]);

  await t.test('traces that run at once each follow host → A → B, in every way', async (t) => {
    await Promise.all(ROUTES.map((route) => traced(route, () => travel(route))));
    await Promise.all(ROUTES.map(arrived));
    const spans = [];
    const lineages = () => spans.filter(({ name }) => name === 'inside B').map((span) => lineage(spans, span));
    const whole = () => lineages().filter((names) => ROUTES.includes(names[0])).length === ROUTES.length;
    await waitFor(async () => spans.push(...(await collect())) && whole(), { timeout: '60s' });
    for (const [route, ...below] of lineages()) {
      const turn = /^[A-Z]/.test(route) ? `${route} handler '${route}'` : 'arrive';
      t.strictSame(below, [`A ${turn}`, `B ${turn}`, 'inside B'], route);
    }
  });

  await t.test('baggage goes along', async (t) => {
    const baggage = propagation.createBaggage({ tenant: { value: 'north' } });
    await context.with(propagation.setBaggage(context.active(), baggage), () => travel('REP', 'baggage'));
    t.strictSame(await arrived('baggage'), [{ tenant: 'north' }, { tenant: 'north' }]);
  });

  await t.test('a timer started in a trace is no part of it', async (t) => {
    await collect();
    await traced('root', () => b.after(1, 'arrive', { args: [{ key: 'timer' }] }));
    await noteOf(b, 'timer');
    const inside = (await collect()).filter(({ name }) => name === 'inside B');
    t.strictSame(
      inside.map(({ parentId }) => parentId),
      [undefined],
    );
  });

  await t.test('a log record reaches the host inside the span of its turn', async (t) => {
    const logged = new Promise((resolve) => ns.once('log', () => resolve(trace.getActiveSpan()?.spanContext())));
    await traced('root', () => a.logInfo('Hello'));
    const { spanId } = (await collect()).find(({ name }) => name === 'A logInfo');
    t.match(await logged, { spanId });
  });
});

t.test('the example exports its batched spans before the threads end', async (t) => {
  const [result, ...lines] = await linesOf(t, launchScript(t, 'examples/opentelemetry/main.js'));
  t.equal(result, 'Ordered one lamp');
  const spans = lines.map((line) => {
    return line.match(/^trace (?<traceId>\w+) span (?<spanId>\w+) parent (?<parentId>\w+): (?<name>.+)$/).groups;
  });
  t.strictSame(spans.map((span) => lineage(spans, span).join(' > ')).sort(), [
    'checkout',
    'checkout > shop order',
    'checkout > shop order > stock reserve',
  ]);
});
