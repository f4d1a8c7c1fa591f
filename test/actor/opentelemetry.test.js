import { context, propagation, trace } from '@opentelemetry/api';
import t from 'tap';
import { takeSpans } from '../fixtures/tracing/in-memory.js';
import { SpanActor, WAYS } from '../fixtures/tracing/span-actor.js';
import { realServer } from '../support/name-server.js';
import { lineage } from '../support/spans.js';
import { eventually } from '../support/waiting.js';

const ROUTES = {
  'from the host': ['left:1'],
  'within a thread': ['left:1', 'left:2'],
  'between threads': ['left:1', 'right:1'],
  'there and back': ['left:1', 'right:1', 'right:2', 'left:2'],
};

/** Runs `action` in a span of that name, which is the tenant in its baggage too. */
function traced(name, action) {
  const baggage = propagation.createBaggage({ tenant: { value: name } });
  const inside = propagation.setBaggage(context.active(), baggage);
  return trace.getTracer('test').startActiveSpan(name, {}, inside, (span) => action().finally(() => span.end()));
}

const { ns } = await realServer(t, {
  actorThreads: 2,
  context: new URL('../fixtures/tracing/noting-turns.js', import.meta.url),
});
const actors = await ns.runActors('traced', { base: SpanActor, placeBy: (key) => key.split(':')[0] });
const take = () => Promise.all(['left:0', 'right:0'].map((key) => actors.get(key).take()));

t.test('a turn is described by its kind, key and method', async (t) => {
  await actors.get('left:1').hop('awaited', ['left:2', 'right:1']);
  const [left, right] = await take();
  t.not(left.threadId, right.threadId);
  const hops = ({ turns }) => turns.filter(({ method }) => method === 'hop');
  const turnOf = (key) => ({ agent: 'traced', source: 'actor call', method: 'hop', key });
  t.strictSame([hops(left), hops(right)], [['left:1', 'left:2'].map(turnOf), [turnOf('right:1')]]);
  t.strictSame(
    [...left.spans, ...right.spans].map(({ name }) => name),
    ['end for undefined'],
    'it was in no trace',
  );
});

for (const [way, send] of Object.entries(WAYS)) {
  t.test(`spans and baggage follow ${way} calls, while other traces use the same actors`, async (t) => {
    const routes = Object.entries(ROUTES);
    await Promise.all(routes.map(([name, [first, ...rest]]) => traced(name, () => send(actors.get(first), way, rest))));
    const spans = takeSpans();
    const lineages = () => spans.filter(({ name }) => name.startsWith('end')).map((span) => lineage(spans, span));
    await eventually(async () => {
      spans.push(...(await take()).flatMap((each) => each.spans));
      return lineages().filter(([root]) => root in ROUTES).length === routes.length;
    });
    const turn = way === 'streamed' ? 'traced hops' : 'traced hop';
    t.strictSame(
      lineages().sort(),
      routes.map(([name, keys]) => [name, ...keys.map(() => turn), `end for ${name}`]).sort(),
    );
  });
}
