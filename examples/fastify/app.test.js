// Tests the application with real agents, no port, and a clock that the test moves.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runTestServer } from 'threadtroupe/testing';
import { buildApp } from './app.js';

async function start(t) {
  const ns = await runTestServer({ now: '2027-01-01T12:00:00Z' });
  const app = await buildApp(ns);
  t.after(() => app.close());
  return { ns, get: async (url) => (await app.inject(url)).json() };
}

await test('it counts primes, and refuses a bad number', async (t) => {
  const { get } = await start(t);
  assert.deepEqual(await get('/primes/10'), { below: 10, count: 4 });
  assert.equal((await get('/primes/-1')).statusCode, 400);
});

await test('the count of requests starts again at midnight', async (t) => {
  const { ns, get } = await start(t);
  await get('/primes/10');
  assert.deepEqual(await get('/usage'), { today: 1 });
  await ns.advance('12h');
  assert.deepEqual(await get('/usage'), { today: 0 });
});
