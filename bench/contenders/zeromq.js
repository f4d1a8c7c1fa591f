// ZeroMQ over ipc, with JSON. This process pulls or asks; run as a script, the file is the process at the other end.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rate, timeCalls } from '../harness/measures.js';
import { check, echoing, payloads } from './workloads.js';

const script = fileURLToPath(import.meta.url);

async function contender(kind, count, measure) {
  const socket = new (await import('zeromq'))[kind]();
  const folder = mkdtempSync(join(tmpdir(), 'bench-'));
  const address = `ipc://${join(folder, 'socket')}`;
  await socket.bind(address);
  const other = fork(script, [kind, address, count]);
  const cpuOfOther = async () => {
    other.send('cpu');
    return (await once(other, 'message'))[0];
  };
  await once(other, 'message');
  return {
    async round() {
      const before = await cpuOfOther();
      return { ...(await measure(socket, other)), otherCpuMs: (await cpuOfOther()) - before };
    },
    close() {
      other.kill();
      socket.close();
      rmSync(folder, { recursive: true });
    },
  };
}

export function zeromqStream(count) {
  return contender('Pull', count, async (socket, other) => ({
    value: await rate(count, async () => {
      other.send('produce');
      for (let id = 0; id < count; id++) check(payloads.small, JSON.parse((await socket.receive())[0]), id);
    }),
  }));
}

export function zeromqRequests(count) {
  return contender('Request', count, (socket) => {
    const ask = async (value) => {
      await socket.send(JSON.stringify(value));
      return JSON.parse((await socket.receive())[0]);
    };
    return timeCalls(count, 1, echoing(ask));
  });
}

if (process.argv[1] === script) {
  const [kind, address, count] = process.argv.slice(2);
  const socket = new (await import('zeromq'))[kind === 'Pull' ? 'Push' : 'Reply']();
  socket.connect(address);
  process.on('message', async (command) => {
    const { user, system } = process.cpuUsage();
    if (command === 'cpu') process.send((user + system) / 1000);
    else for (let id = 0; id < Number(count); id++) await socket.send(JSON.stringify(payloads.small.make(id)));
  });
  process.on('disconnect', () => process.kill(process.pid));
  process.send('ready');
  if (kind === 'Request') for await (const [frame] of socket) await socket.send(JSON.stringify(JSON.parse(frame)));
}
