// One end of an ordered, bounded pipe between two threads. Frames cross in a ring for each direction, and a port
// carries wake-ups and attachments. When the other thread is replaced, the rings stay and only the port changes.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { noteDiscarded } from '../base/shared-memory-gc.js';
import { clearTimeout, queueMicrotask, setTimeout } from '../base/timers.js';
import type { Packed } from '../codec/packed.js';
import { FLAGS, type Frame, REPLY, transferError, weightOf } from './frame.js';
import type { Pollable, Poller } from './poller.js';
import { CANCELS, distance, type FlowControl, precedes, Ring, type RingMemory } from './ring.js';
import { RingReader } from './ring-reader.js';
import { RingWriter } from './ring-writer.js';
import { ThreadStatus } from './thread-status.js';

export interface RingHandle {
  memory: RingMemory;
  flowControl: FlowControl;
}

/** How to reach the thread now at the other end. */
export interface PeerThread {
  port: MessagePort;
  status: SharedArrayBuffer;
}

/** A wake-up, the cancellation of a frame, or the attachments of the frame with that number. */
type PortMessage =
  | null
  | { cancelled: number; reason: Packed | undefined }
  | [sequence: number, attachments: unknown[], postedKiB: number];

/** Under `dropOldest`, attachments of dropped frames stay on the port until its reader runs. This bounds them. */
const MOST_UNREAD_ATTACHMENT_BYTES = 128 * 2 ** 20;

/** The readers in this thread, by ring. A writer in the same thread, such as a gateway, wakes them without the port. */
const sameThreadReaders = new WeakMap<RingMemory, Link>();

/** How long a blocked writer waits for half the ring to empty before it takes any room. A wake-up costs 50 sends. */
const BULK_WAIT_MS = 10;

/** What a link holds outside the heap besides its buffers: its port, its headers and the mappings of all these. */
const OVERHEAD_BYTES = 16 * 1024;

export const FULL = -1;
const SEALED = -2;

export class Link implements Pollable {
  readonly reader: RingReader | undefined;
  readonly writer: RingWriter | undefined;
  watched = false;
  stale = false;
  readonly #poller: Poller;
  #port: MessagePort | undefined;
  #peer: ThreadStatus | undefined;
  readonly #attachments = new Map<number, unknown[]>();
  /** The number of the last attachments from the previous peer thread, which a new one may use again. */
  #maybeReused: number | undefined;
  /** A running total of the attachments posted, which wraps. The reader echoes it in the ring. */
  #postedKiB = 0;
  /** The inbound ring's CANCELS when `readCancels` last looked. */
  #cancels = 0;
  #bulkWait: NodeJS.Timeout | undefined;
  /** The ring's TAKEN when `BULK_WAIT_MS` last ran out. While it has not moved, the writer asks for any room. */
  #stalledAt = -1;
  /** Called when there may be a frame to read, or room to write. */
  readonly onReady: () => void;
  /** Called when the peer no longer waits for the answer to the request with that number. */
  onCancel: ((sequence: number, reason: Packed | undefined) => void) | undefined;

  constructor(poller: Poller, inbound: RingHandle | undefined, outbound: RingHandle | undefined, onReady: () => void) {
    this.#poller = poller;
    this.reader = inbound && new RingReader(new Ring(inbound.memory));
    this.writer = outbound && new RingWriter(new Ring(outbound.memory), outbound.flowControl);
    this.onReady = onReady;
    if (inbound) sameThreadReaders.set(inbound.memory, this);
  }

  setPeerThread(peerThread: PeerThread | undefined): void {
    // What the previous thread posted before it ended still belongs to frames in the ring.
    this.#readPort();
    // If it died between posting attachments and publishing their frame, the next writer uses that number again.
    this.#maybeReused = [...this.#attachments.keys()].at(-1);
    this.#port?.close();
    this.#port = peerThread?.port;
    this.#postedKiB = this.writer?.ring.receivedKiB ?? 0;
    this.#peer = peerThread && new ThreadStatus(peerThread.status);
    this.#port?.on('message', (message: PortMessage) => {
      this.#onPortMessage(message);
      // Frees the attachments of dropped frames, which would otherwise pile up during a long turn.
      if (Array.isArray(message)) this.#dropAttachmentsBefore(this.reader!.ring.taken);
      this.onReady();
      this.#poller.runNow();
    });
    // The new peer may have asked for a wake-up already, and it went to the old port.
    this.#port?.postMessage(null);
  }

  /** Takes new flow control and new buffers for the rings from the name server. */
  update(inbound: RingHandle | undefined, outbound: RingHandle | undefined): void {
    const { reader, writer } = this;
    if (reader && inbound) reader.ring.memory.buffers = inbound.memory.buffers;
    if (!writer || !outbound) return;
    writer.flowControl = outbound.flowControl;
    writer.ring.memory.buffers = outbound.memory.buffers;
    this.moveToNewBuffer();
  }

  moveToNewBuffer(): void {
    // An idle reader would keep the old buffer alive.
    if (this.writer?.moveToNewBuffer()) this.#wakeReader();
  }

  /** Returns the frame's sequence number, FULL or SEALED. */
  write(frame: Frame): number {
    const writer = this.writer!;
    const weight = weightOf(frame);
    // Attachments have no ring to wait in, so their frame waits until there is a thread to post them to.
    if ((frame.attachments && !this.#port) || !writer.hasRoom(frame.length, weight)) return FULL;
    const sequence = writer.next;
    if (frame.attachments) {
      if (writer.ring.sealed) return SEALED;
      if (this.#tooManyUnreadAttachments(frame)) return FULL;
      this.#postAttachments(sequence, frame);
    }
    if (!writer.write(frame, weight)) return SEALED;
    this.#poller.readStreak = 0;
    if (writer.mustWakeReader()) this.#wakeReader();
    this.#peer?.unpark();
    return sequence;
  }

  /** Asks for `onReady` when there is more room. Look for room again after this. */
  waitForRoom(): void {
    const writer = this.writer!;
    const inBulk = writer.ring.taken !== this.#stalledAt;
    writer.sleep(inBulk);
    if (inBulk) this.#bulkWait ??= setTimeout(this.#endBulkWait, BULK_WAIT_MS).unref();
  }

  /**
   * Withdraws a request. If it is still in the ring, it is marked so that it is not run. The reader is notified if it
   * may have started the request, or if it has `passedOn` frames that are still in the ring, as the cluster does.
   */
  cancel(sequence: number, passedOn = false, reason?: Packed): void {
    const writer = this.writer!;
    const marked = writer.cancel(sequence);
    // The frame at the head may have been copied just before it was marked.
    const surelyUnread = marked && precedes(writer.ring.taken, sequence);
    if (surelyUnread && !passedOn) return;
    this.#port?.postMessage({ cancelled: sequence, reason });
    Atomics.add(writer.ring.state, CANCELS, 1);
  }

  /** Handles the cancellations that were posted, without waiting for the event loop. Returns whether there were any. */
  readCancels(): boolean {
    const cancels = Atomics.load(this.reader!.ring.state, CANCELS);
    if (cancels === this.#cancels) return false;
    this.#cancels = cancels;
    this.#readPort();
    return true;
  }

  /** Call after taking or finishing a frame. Wakes the writer if it now has the room that it asked for. */
  returnCredit(): void {
    this.#poller.readStreak++;
    if (!this.reader!.mustWakeWriter()) return;
    this.#port?.postMessage(null);
    this.#peer?.unpark();
  }

  /** Attachments are posted before their frame is published, so missing ones died with an earlier reader. */
  takeAttachments(sequence: number): unknown[] | undefined {
    if (!this.#attachments.has(sequence) || sequence === this.#maybeReused) this.#readPort(sequence);
    const found = this.#attachments.get(sequence);
    this.#dropAttachmentsBefore(sequence + 1);
    // V8 frees young buffers by a quick collection only when it allocates one. Without that, moved buffers pile up
    // until they force a full collection.
    new ArrayBuffer(1);
    return found;
  }

  isReadable(): boolean {
    return this.reader!.peek() >= 0;
  }

  setAsleep(asleep: boolean): void {
    this.reader!.setAsleep(asleep);
  }

  close(): void {
    this.#poller.unwatch(this);
    this.#port?.close();
    this.#port = this.#peer = undefined;
    this.#attachments.clear();
    clearTimeout(this.#bulkWait);
    noteDiscarded(OVERHEAD_BYTES + (this.reader?.ring.byteLength ?? 0) + (this.writer?.ring.byteLength ?? 0));
  }

  readonly #endBulkWait = (): void => {
    const writer = this.writer!;
    this.#bulkWait = undefined;
    if (!writer.asleep) return;
    this.#stalledAt = writer.ring.taken;
    this.onReady();
  };

  #wakeReader(): void {
    const here = sameThreadReaders.get(this.writer!.ring.memory);
    if (here && here.#port) queueMicrotask(here.onReady);
    else this.#port?.postMessage(null);
  }

  #dropAttachmentsBefore(sequence: number): void {
    // The frame that is being written is not in the ring yet, but its attachments may be here and must stay.
    const toCome = distance(sequence, this.reader!.ring.written);
    for (const earlier of this.#attachments.keys()) {
      if (distance(sequence, earlier) <= toCome) break;
      this.#attachments.delete(earlier);
    }
  }

  #tooManyUnreadAttachments(frame: Frame): boolean {
    const { ring, flowControl } = this.writer!;
    if (flowControl.overflow !== 'dropOldest' || frame.words[FLAGS] & REPLY) return false;
    return (
      ((this.#postedKiB - ring.receivedKiB) | 0) * 1024 >= flowControl.highWaterBytes + MOST_UNREAD_ATTACHMENT_BYTES
    );
  }

  #postAttachments(sequence: number, frame: Frame): void {
    const postedKiB = (this.#postedKiB + Math.ceil(weightOf(frame) / 1024)) | 0;
    try {
      this.#port!.postMessage([sequence, frame.attachments, postedKiB], frame.transfer as ArrayBuffer[] | undefined);
    } catch (error) {
      throw transferError(error, frame);
    }
    this.#postedKiB = postedKiB;
    // If the ring is sealed just now, the frame goes to another peer without them, and that one reports it.
    if (frame.transfer) frame.attachments = frame.transfer = undefined;
  }

  #onPortMessage(message: PortMessage): void {
    if (Array.isArray(message)) {
      this.#attachments.set(message[0], message[1]);
      this.reader!.ring.receivedKiB = message[2];
    } else if (message) this.onCancel?.(message.cancelled, message.reason);
  }

  #readPort(until?: number): void {
    let missedWakeUp = false;
    while (this.#port) {
      const received: { message: PortMessage } | undefined = receiveMessageOnPort(this.#port);
      if (!received) break;
      this.#onPortMessage(received.message);
      missedWakeUp ||= received.message === null;
      if (Array.isArray(received.message) && received.message[0] === until) break;
    }
    if (missedWakeUp && this.writer) queueMicrotask(this.onReady);
  }
}
