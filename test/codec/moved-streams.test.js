import t from 'tap';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { Streamer } from '../fixtures/streamer.js';

const { ns } = await realServer(t);
const streamer = () => ns.runAgent({ base: Streamer });
const DIED = { code: 'AGENT_DIED', message: /transferred this stream/ };

for (const ending of ['kill', 'shutdown']) {
  t.test(`a read that waits fails at the sender's ${ending}`, async (t) => {
    const agent = await streamer();
    const reader = (await agent.readable(['first'], false)).getReader();
    t.equal((await reader.read()).value, 'first');
    const second = rejection(reader.read());
    await agent[ending]();
    t.match(await second, DIED);
  });
}

t.test('a stream that is first read after its sender has died fails', async (t) => {
  const agent = await streamer();
  const stream = await agent.readable(['first'], false);
  await agent.kill();
  t.match(await rejection(stream.getReader().read()), DIED);
});

t.test('a stream that was read to its end is not failed afterwards', async (t) => {
  const agent = await streamer();
  const stream = await agent.readable([1, 2, 3], true);
  const items = [];
  for await (const item of stream) items.push(item);
  await agent.kill();
  t.same([items, await stream.getReader().read()], [[1, 2, 3], { done: true, value: undefined }]);
});

t.test('a stream that was passed on fails when its first sender dies', async (t) => {
  const [source, reader] = [await streamer(), await streamer()];
  const stream = await source.readable([], false);
  const reading = rejection(
    reader.with({ transfer: [stream] }).executeFunction((got) => got.getReader().read(), stream),
  );
  await source.kill();
  t.match(await reading, { message: DIED.message });
});

t.test('a writable stream delivers its chunks, and a write that waits fails when the sender dies', async (t) => {
  const agent = await streamer();
  await ReadableStream.from([1, 2]).pipeTo(await agent.writable());
  t.same(await agent.written(), [1, 2]);
  const writer = (await agent.stuckWritable()).getWriter();
  const writing = rejection(Promise.all([1, 2, 3, 4, 5].map((chunk) => writer.write(chunk))));
  await agent.kill();
  t.match(await writing, DIED);
});

t.test('both sides of a transform stream fail', async (t) => {
  const agent = await streamer();
  const { readable, writable } = await agent.doubler();
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  await writer.write(2);
  t.equal((await reader.read()).value, 4);
  await agent.kill();
  t.match([await rejection(reader.read()), await rejection(writer.closed)], [DIED, DIED]);
});
