import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';

/** For waits that include starting a thread on a busy machine. */
export const PATIENT = { timeout: 30_000 };
export const AT_ONCE = { max: 100, backoff: 0 };

export const eventually = (predicate) => waitFor(predicate, PATIENT);
export const numbers = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);
export const of = (events, agent) => events.filter((event) => event.agent === agent);
export const letters = (seen, agent) => of(seen.deadLetter, agent).map(({ message, reason }) => [message, reason]);

/** A list of numbers, and a gate, that threads share and that outlive them. */
export class Slate {
  constructor(memory = new SharedArrayBuffer(4 * 4096)) {
    this.memory = memory;
    this.words = new Int32Array(memory);
  }

  write(number) {
    this.words[2 + this.words[1]] = number;
    Atomics.add(this.words, 1, 1);
  }

  get written() {
    return [...this.words.subarray(2, 2 + Atomics.load(this.words, 1))];
  }

  /** Resolves to all that is written, once that is at least `count` numbers. */
  async reaches(count) {
    await eventually(() => this.written.length >= count);
    return this.written;
  }

  close() {
    Atomics.store(this.words, 0, 1);
  }

  open() {
    Atomics.store(this.words, 0, 0);
    Atomics.notify(this.words, 0);
  }

  /** Blocks the whole thread while the gate is closed. */
  block() {
    while (Atomics.load(this.words, 0) === 1) Atomics.wait(this.words, 0, 1);
  }

  /** Waits while the gate is closed, with the event loop free. */
  async pass() {
    while (Atomics.load(this.words, 0) === 1) await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

/** Writes down the numbers that it is sent. It also waits at the gate when it starts, so a test can hold a restart. */
export class Clerk extends Agent {
  static module = import.meta.url;

  async onInit() {
    this.slate = new Slate(this.memory);
    this.exportMethod('note');
    await this.slate.pass();
  }

  note(number) {
    this.slate.write(number);
    return number;
  }

  async noteAndWait(number) {
    this.note(number);
    await this.slate.pass();
    return number;
  }

  noteAndBlock(number) {
    this.note(number);
    this.slate.block();
    return number;
  }

  exit() {
    process.exit(1);
  }
}

export async function runClerk(ns, name, { attributes, ...options } = {}) {
  const slate = new Slate();
  const clerk = await ns.runAgent(name, {
    base: Clerk,
    attributes: { ...attributes, memory: slate.memory },
    ...options,
  });
  return { clerk, slate };
}

/** Resolves when its thread has ended, whatever turn it was in. */
export async function crash(agent) {
  await agent.unsafe.executeFunction(() => process.exit(1)).catch(() => {});
}

/** Resolves when it takes turns again. */
export async function crashAndRecover(agent) {
  await crash(agent);
  await agent.ping();
}

/** Starts a script of test/fixtures in a process of its own. `output` grows as it prints. */
export function runScript(name, { args = [], flags = [], env } = {}) {
  const file = fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
  const child = spawn(process.execPath, [...flags, file, ...args], {
    env: { ...process.env, NODE_OPTIONS: '', ...env },
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of Object.keys(output))
    child[stream].setEncoding('utf8').on('data', (text) => (output[stream] += text));
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  return { child, output, ended };
}
