// Opens JetStream stores for tests, each in a namespace of its own.
import { NatsStore } from '../../build/lib/jetstream/nats-store.js';
import { Stream } from '../../build/lib/jetstream/stream.js';
import { natsOptions } from '../../build/lib/nats/options.js';
import { ReconnectingClient } from '../../build/lib/nats/reconnecting-client.js';

let count = 0;

/** `another()` gives a store on the same stream, as a second process would have. */
export async function openStream(t, servers) {
  const nats = await ReconnectingClient.open(natsOptions({ servers }, 'nats'), 'test');
  t.teardown(() => nats.close());
  const stream = new Stream(nats, `store-${++count}`);
  await stream.open();
  const another = () => new NatsStore(stream);
  return { nats, stream, another, store: another() };
}
