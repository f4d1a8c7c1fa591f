// Type-level tests of signals, streams and references. types.test.js compiles this file; nothing runs it.
import { Readable } from 'node:stream';
import { Agent, byReference, runNameServer, stream, type Suspended, transfer } from 'threadtroupe';
import { typeOf } from './type-of.js';

class Search extends Agent {
  hits = 0;

  find(text: string, { signal }: { signal: AbortSignal }) {
    signal.throwIfAborted();
    return text.length;
  }
  async *rows(query: string) {
    yield { query };
  }
  *pictures() {
    const bytes = new ArrayBuffer(1);
    yield transfer(bytes, [bytes]);
  }
  async listed() {
    return [Promise.resolve(1)];
  }
  file() {
    return Readable.from([]);
  }
  web() {
    return new ReadableStream<Date>();
  }
  later(): Suspended<Set<string>> {
    return this.suspendResponse();
  }
  async build(onProgress: (done: number) => unknown) {
    await onProgress(0.5);
  }
  cursor() {
    return byReference({ position: 0, move: (by: number) => by, clone: () => byReference(() => new Date()) });
  }
}

const ns = await runNameServer();
const search = await ns.runAgent('search', { base: Search });
const pool = await ns.runPool('pool', { base: Search, size: 2 });
const service = ns.service<Pick<Search, 'rows'>>('search');

typeOf(await search.find('x', { signal: AbortSignal.timeout(200) })).is<number>();

type Rows = AsyncIterableIterator<{ query: string }>;
typeOf(stream(search).rows('a')).is<Rows>();
typeOf(stream(search.unsafe.with({ timeout: 1 })).rows('a')).is<Rows>();
typeOf(stream(pool, { highWaterMark: 1, timeout: '1s', signal: AbortSignal.abort() }).rows('a')).is<Rows>();
typeOf(stream(service).rows('a')).is<Rows>();
typeOf(stream(search).pictures()).is<AsyncIterableIterator<ArrayBuffer>>();
typeOf(stream(search).listed()).is<AsyncIterableIterator<number>>();
typeOf(stream(search).file()).is<AsyncIterableIterator<unknown>>();
typeOf(stream(search).web()).is<AsyncIterableIterator<Date>>();
typeOf(stream(search).later()).is<AsyncIterableIterator<string>>();
typeOf(await search.rows('a')).is<{ query: string }>();
// @ts-expect-error: the arguments are the method's
stream(search).rows(1);
// @ts-expect-error: it gives no items
void stream(search).find;
// @ts-expect-error: an attribute
void stream(search).hits;
// @ts-expect-error: not an option
stream(search, { transfer: [] });
// @ts-expect-error: nothing comes back from a oneway call
stream(search.oneway);
// @ts-expect-error: a stream has one producer
stream(pool.all);

await search.build(byReference((done) => typeOf(done).is<number>()));
// @ts-expect-error: the callback's type is still checked
await search.build(byReference((done: string) => done));
// @ts-expect-error: only functions and objects
byReference(1);

using cursor = await search.cursor();
typeOf(cursor.move(1)).is<Promise<number>>();
typeOf(cursor.position).is<Promise<number>>();
typeOf((await cursor.clone())()).is<Promise<Date>>();
