// The kinds of actor in a cluster, for one name server: those of which it hosts a share, and where the others are.
import { AgentError, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { NatsStore } from '../jetstream/nats-store.js';
import { Stream } from '../jetstream/stream.js';
import { tokenOf } from '../nats/tokens.js';
import { ActorKind, type KindInfo } from '../proxy/actor-kind.js';
import type { KindLocation } from '../proxy/partitions.js';
import type { KindThreads, ServerContext, SpreadKind, SpreadKinds } from '../supervision/server-context.js';
import { assignmentIn, kindKey } from './assignment.js';
import type { Membership } from './membership.js';
import { PartitionOwner } from './partition-owner.js';
import { subjectOf, VERSION } from './wire.js';

export class ClusterKinds implements SpreadKinds {
  readonly #nameServer: ServerContext;
  readonly #membership: Membership;
  readonly #hosted = new Map<string, { owner: PartitionOwner; kind: ActorKind }>();
  /** Members say here that they have written a kind's record. That only saves time, since each reads it at every tick. */
  readonly #subject: string;
  #subscribed = false;
  #store: NatsStore | undefined;

  constructor(nameServer: ServerContext, membership: Membership) {
    const { names, store, namespace } = membership;
    this.#nameServer = nameServer;
    this.#membership = membership;
    this.#subject = subjectOf(namespace, 'kinds');
    names.onExtended = () => this.#hosted.forEach(({ owner }) => owner.leaseExtended());
    if (!store) return;
    store.ownership = {
      owns: ({ kind, key }) => this.#owns(kind, key),
      failed: (kind) => this.#hosted.get(kind)?.owner.storeFailed(),
    };
  }

  get store(): NatsStore {
    const { store, nats, namespace } = this.#membership;
    return (this.#store ??= store ?? new NatsStore(new Stream(nats, namespace)));
  }

  async host(info: KindInfo, threads: KindThreads): Promise<SpreadKind> {
    const { nats, kinds, store } = this.#membership;
    const { name } = info;
    await kinds.describe();
    if (kinds.unsafeReason) throw new AgentError('START_FAILED', `runActors(${quote(name)}): ${kinds.unsafeReason}`);
    await this.#hosted.get(name)?.owner.abandon();
    if (!this.#subscribed) nats.subscribe(this.#subject, (bytes) => this.#onWritten(bytes.toString()));
    this.#subscribed = true;
    const owner = new PartitionOwner({
      ...{ membership: this.#membership, info, threads },
      onWritten: () => nats.publish(this.#subject, Buffer.from(`${VERSION} ${tokenOf(name)} ${info.server}`)),
      warn: (message) => this.#nameServer.reporter.logAbout(name, 'warning', message),
    });
    const close = async (): Promise<void> => {
      await owner.close();
      store?.ownersChanged(name);
    };
    this.#hosted.set(name, { owner, kind: new ActorKind(info, undefined) });
    await owner.update().catch(async (error: unknown) => {
      await close();
      throw error;
    });
    return { handOver: (ms) => owner.handOver(ms), close };
  }

  async locate(name: string): Promise<KindLocation> {
    const { kinds, names } = this.#membership;
    const entry = await kinds.get(kindKey(name));
    return { assignment: entry && assignmentIn(entry, name), leaseMs: names.leaseMs };
  }

  /** What fails is tried again at the next tick. */
  tick(): void {
    for (const [name, { owner }] of this.#hosted) {
      if (owner.gone) this.#hosted.delete(name);
      else owner.update().catch(ignore);
    }
  }

  #owns(name: string, key: string): boolean {
    const hosted = this.#hosted.get(name);
    try {
      return !!hosted?.owner.share.owns(hosted.kind.partitionOf(key), true);
    } catch {
      // No call can reach a key for which `placeBy` throws.
      return false;
    }
  }

  #onWritten(text: string): void {
    const [, token, writer] = text.split(' ');
    if (writer === this.#nameServer.id) return;
    for (const [name, { owner }] of this.#hosted) if (tokenOf(name) === token) owner.update().catch(ignore);
  }
}
