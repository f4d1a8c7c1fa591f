// Names that frameworks look for on any object, to learn what it is or which hooks it has. A stub makes up a function
// for every other name, so that a call of a missing method can reject. For these it has one only if its agent does.
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import type { AgentRef } from '../codec/agent-ref.js';

/** Names that mean something only to the tool that looks for them. */
const TOOL_NAMES = new Set(
  [
    // Life-cycle hooks: Nest, Angular, Ts.ED.
    'onModuleInit onApplicationBootstrap onModuleDestroy beforeApplicationShutdown onApplicationShutdown',
    'ngOnDestroy $onInit $onReady $onDestroy',
    // Fastify's decorators.
    'getter setter',
    // Matchers and printers: Jest, Vitest, Jasmine, Sinon.
    'asymmetricMatch toAsymmetricMatcher jasmineToString $$typeof _isMockFunction isSinonProxy',
    'nodeType tagName hasAttribute @@__IMMUTABLE_ITERABLE__@@ @@__IMMUTABLE_RECORD__@@',
    // How loggers tell an HTTP request or response.
    'socket setHeader',
    // Module wrappers and observables.
    '__esModule @@observable',
  ].flatMap((line) => line.split(' ')),
);

/** Also looked for, by containers, printers and servers, but likely enough to be methods of an agent out of sight. */
const PLAIN_WORDS = new Set(['dispose', 'destroy', 'inspect', 'pipe']);

const KEY = 'threadtroupe.probedNames';
const CAPACITY = 8192;
const ENDED_CAPACITY = 1024;

function shareTable(): SharedArrayBuffer {
  const memory = new SharedArrayBuffer((CAPACITY + ENDED_CAPACITY) * BigInt64Array.BYTES_PER_ELEMENT);
  setEnvironmentData(KEY, memory);
  return memory;
}

/**
 * Which agents of this process have which of the names. It is shared memory that threads inherit, since a property is
 * read without waiting. A cell is 0, or the hash of an agent above that of a name. Few agents have any.
 */
const table = new BigInt64Array((getEnvironmentData(KEY) as SharedArrayBuffer | undefined) ?? shareTable());
const cells = table.subarray(0, CAPACITY);
/** The latest cells of agents that have ended, so that a call of such a member rejects like any other. */
const endedCells = table.subarray(CAPACITY);
let endedCount = 0;

/** FNV-1a, 32 bits. */
function hash(text: string): bigint {
  let result = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) result = Math.imul(result ^ text.charCodeAt(at), 0x01000193);
  return BigInt(result);
}

/** A service client follows the name, and a proxy one agent. */
const agentHash = ({ server, face, name, id }: AgentRef): bigint =>
  hash(`${server}/${face}/${face === 'service' ? name : id}`);

const cellOf = (ref: AgentRef, name: string): bigint => (agentHash(ref) << 32n) | BigInt.asUintN(32, hash(name));

/** Records that the agent, or its service, has a member of this name. */
export function declareMember(ref: AgentRef, name: string): void {
  if (!isProbed(name)) return;
  const cell = cellOf(ref, name);
  if (cells.includes(cell)) return;
  let free = cells.indexOf(0n);
  while (free >= 0 && Atomics.compareExchange(cells, free, 0n, cell) !== 0n) free = cells.indexOf(0n);
}

export function declareMembers(ref: AgentRef, agent: object): void {
  for (const name of [...TOOL_NAMES, ...PLAIN_WORDS]) if (name in agent) declareMember(ref, name);
}

/** Frees the cells of an agent that has ended. */
export function forgetMembers(ref: AgentRef): void {
  const [own, service] = [agentHash(ref), agentHash({ ...ref, face: 'service' })].map(Number);
  // As halves, which are compared without making a BigInt of each cell.
  const halves = new Int32Array(cells.buffer, 0, 2 * CAPACITY);
  for (const agent of [own, service]) {
    for (let at = halves.indexOf(agent); at >= 0; at = halves.indexOf(agent, at + 1)) {
      const cell = cells[at >> 1];
      if (Number(cell >> 32n) !== agent) continue;
      // A service's name may pass to another agent.
      if (agent === own) Atomics.store(endedCells, endedCount++ % ENDED_CAPACITY, cell);
      Atomics.store(cells, at >> 1, 0n);
    }
  }
}

export function isProbed(name: string): boolean {
  return TOOL_NAMES.has(name) || PLAIN_WORDS.has(name);
}

/** Whether a stub should lack this name. `isLocal` says that its agent is certainly in this process. */
export function isAbsent(ref: AgentRef, name: string, isLocal: boolean): boolean {
  if (!TOOL_NAMES.has(name) && !(isLocal && PLAIN_WORDS.has(name))) return false;
  // A full table may have turned the name away.
  return !table.includes(cellOf(ref, name)) && cells.includes(0n);
}
