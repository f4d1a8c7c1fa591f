// Carries the messages of values that are passed by reference. Each value travels as a port of its own, whose closing
// frees it if it never arrives. But every open port slows each wake-up of its thread, and most references stay until
// they are collected. So a borrower keeps one port for each owner's thread, and moves later references to that.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { invalid } from '../base/errors.js';

/** One end of a reference, as its channel sees it. */
export interface Listener<Body> {
  received(body: Body): void;
  /** The reference was released, or the other thread has ended. */
  closed(): void;
}

export type Send<Body> = (body: Body, transfer?: object[]) => void;

/** The first message on a new port. A channel has the number of the reference that it was made for. */
interface Greeting {
  owner: string;
  reference: number;
}

/** Without a body, it releases the reference, or with `movedTo` names the channel that carries it from now on. */
interface Envelope<Body> {
  reference: number;
  body?: Body;
  movedTo?: number;
}

interface Loan {
  listener: Listener<unknown>;
  /** Where its last request came from. */
  port: MessagePort;
  /** The references that end with the same channel. */
  sharers: Set<number>;
}

let ownerId: string | undefined;
let lastReference = 0;
const loans = new Map<number, Loan>();
/** For each open channel to a borrower, the references that it carries. */
const carried = new Map<number, Set<number>>();

function endLoan(reference: number): void {
  const loan = loans.get(reference);
  loans.delete(reference);
  loan?.sharers.delete(reference);
  loan?.listener.closed();
}

function fromBorrower(port: MessagePort, { reference, body, movedTo }: Envelope<unknown>): void {
  const loan = loans.get(reference);
  if (!loan) return;
  if (body !== undefined) {
    loan.port = port;
    return loan.listener.received(body);
  }
  const sharers = movedTo === undefined ? undefined : carried.get(movedTo);
  if (!sharers) return endLoan(reference);
  loan.sharers.delete(reference);
  loan.sharers = sharers.add(reference);
}

/** The owner's end. `port` is to be moved to the borrower's thread, or else closed. */
export function offerReference<Body>(listener: Listener<Body>): { port: MessagePort; send: Send<Body> } {
  const { port1, port2 } = new MessageChannel();
  const reference = ++lastReference;
  const sharers = new Set([reference]);
  const loan: Loan = { listener, port: port1, sharers };
  loans.set(reference, loan);
  carried.set(reference, sharers);
  port1.on('message', fromBorrower.bind(undefined, port1)).on('close', endChannel.bind(undefined, reference)).unref();
  port1.postMessage({ owner: (ownerId ??= crypto.randomUUID()), reference } satisfies Greeting);
  return { port: port2, send: (body, transfer) => loan.port.postMessage({ reference, body }, transfer as []) };
}

function endChannel(channel: number): void {
  carried.get(channel)!.forEach((reference) => endLoan(reference));
  carried.delete(channel);
}

interface OwnerChannel {
  number: number;
  port: MessagePort;
  listeners: Map<number, Listener<unknown>>;
}

/** The channel to each owner of whom this thread holds a reference. */
const owners = new Map<string, OwnerChannel>();

function keepChannel({ owner, reference: number }: Greeting, port: MessagePort): OwnerChannel {
  const channel: OwnerChannel = { number, port, listeners: new Map() };
  owners.set(owner, channel);
  port.on('message', ({ reference, body }: Envelope<unknown>) => channel.listeners.get(reference)?.received(body));
  port.on('close', () => {
    if (owners.get(owner) === channel) owners.delete(owner);
    for (const listener of channel.listeners.values()) listener.closed();
  });
  port.unref();
  return channel;
}

/** The borrower's end, for a port from `offerReference`. */
export function takeReference<Body>(
  port: MessagePort,
  listener: Listener<Body>,
): { send: Send<Body>; release: () => void } {
  const greeting = receiveMessageOnPort(port)?.message as Greeting | undefined;
  if (!greeting) throw invalid('A port was given as a reference, but is none');
  const { owner, reference } = greeting;
  const channel = owners.get(owner) ?? keepChannel(greeting, port);
  channel.listeners.set(reference, listener);
  if (channel.port !== port) {
    port.postMessage({ reference, movedTo: channel.number });
    port.close();
  }
  return {
    send: (body, transfer) => channel.port.postMessage({ reference, body }, transfer as []),
    release() {
      if (!channel.listeners.delete(reference)) return;
      channel.port.postMessage({ reference });
      if (channel.listeners.size > 0) return;
      if (owners.get(owner) === channel) owners.delete(owner);
      channel.port.close();
    },
  };
}
