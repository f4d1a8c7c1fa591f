// Several processes find a bucket missing at the same moment. A read during its creation crashes some servers.
import t from 'tap';
import { Bucket } from '../../build/lib/nats/bucket.js';
import { natsOptions } from '../../build/lib/nats/options.js';
import { ReconnectingClient } from '../../build/lib/nats/reconnecting-client.js';
import { whenCreated } from '../../build/lib/nats/stream-creation.js';
import { startNats } from '../support/nats-server.js';

t.test('clients that use a new bucket together leave the server running, and one write wins', async (t) => {
  const options = natsOptions({ servers: (await startNats(t)).url }, 'nats');
  const clients = await Promise.all([0, 1, 2].map(() => ReconnectingClient.open(options, 'test')));
  t.teardown(() => Promise.all(clients.map((client) => client.close())));
  const winners = new Set();
  for (let round = 0; round < 200; round++) {
    const writes = clients.map(async (client, index) => {
      // Staggered, so that one reads while another creates.
      for (let turns = index * (round % 30); turns > 0; turns--) await new Promise(setImmediate);
      const bucket = new Bucket(client, 'slots', `round-${round}`, 0);
      return !(await bucket.get('key')) && bucket.compareAndSet('key', {}, undefined);
    });
    winners.add((await Promise.all(writes)).filter(Boolean).length);
  }
  t.strictSame([...winners], [1]);
});

t.test('a listing, which reads too, first asks whether the bucket is there', async (t) => {
  const client = await ReconnectingClient.open(natsOptions({ servers: (await startNats(t)).url }, 'nats'), 'test');
  t.teardown(() => client.close());
  await new Bucket(client, 'names', 'shop', 0).compareAndSet('key', { n: 1 }, undefined);
  const requests = t.capture(client, 'request', client.request);
  t.match(await new Bucket(client, 'names', 'shop', 0).values('*'), [{ n: 1 }]);
  const questions = requests().map(({ args }) => args[1]);
  t.strictSame(questions.slice(0, 2), [{}, { subjects_filter: '$KV.threadtroupe_names_shop.*' }]);
});

t.test('a stream without a time of creation is asked about again, but not for ever', async (t) => {
  const [none, real] = [{ created: '0001-01-01T00:00:00Z' }, { created: '2030-01-01T00:00:00Z' }];
  const answers = [none, none, real];
  t.equal(await whenCreated(async () => answers.shift()), real);
  t.equal(await whenCreated(async () => none), none);
});
