// The agent class of every participant but the host.
import { Agent } from 'threadtroupe';
import { Participant } from './participant.js';

export const COMPLAINT = 'Complaint: ';
export const THROWN_ON_PURPOSE = 'Thrown on purpose';

/** The options of `runAgent` or `runPool`. */
export function agentOptions({ restart, concurrency, linger }, attributes) {
  return { base: ParticipantAgent, attributes, concurrency, linger, restart: restart && { max: 999, backoff: 0 } };
}

export class ParticipantAgent extends Agent {
  static module = import.meta.url;

  async onInit() {
    this.exportMethod('take');
    this.exportMethod('measure');
    // The resident is given its rounds later.
    if (this.plan) await this.joinRound(this.plan, this.ledger);
  }

  async joinRound(plan, ledger) {
    const participant = (this.participant = new Participant({
      plan,
      ledger,
      name: this.name,
      sockets: this,
      directory: this.ns,
      handler: 'take',
      suspend: () => this.suspendResponse(),
      complain: (problem) => this.logError(COMPLAINT + problem),
    }));
    // A job, because what was set up through the proxy comes back only after the hooks.
    this.job(() => participant.start());
    await participant.openInHooks();
    for (const child of participant.children) await this.startChild(child);
  }

  /** Resolves when the name server has had all that it reported. */
  async leaveRound() {
    this.participant = undefined;
    await this.ns.agents();
  }

  async startChild(child) {
    const { plan, ledger } = this.participant;
    await this.ns.runAgent(child.name, agentOptions(child, { plan, ledger }));
  }

  take(message, topic) {
    return this.participant.take(message, topic);
  }

  measure(bytes) {
    return bytes.length;
  }

  /** Not `bind` or `connect` itself, which a restart would repeat. */
  openOwn(endpoint) {
    return this.participant.open(endpoint);
  }

  closeOwn(alias) {
    return this.close(alias);
  }

  fill(alias) {
    return this.participant.fill(alias);
  }

  stopSending() {
    return this.participant.stopSending();
  }

  throwLater() {
    setTimeout(() => {
      throw new Error(THROWN_ON_PURPOSE);
    });
  }

  onStop() {
    const { participant } = this;
    if (!participant) return;
    participant.sending = false;
    participant.ledger.threads.ranOnStop[participant.thread] = 1;
  }
}
