// Loads the NATS packages, which only those who use the `nats` option install.
import type * as Kv from '@nats-io/kv';
import type * as Client from '@nats-io/transport-node';
import { AgentError } from '../base/errors.js';

export interface Packages {
  client: typeof Client;
  kvmOn(connection: Client.NatsConnection): Kv.Kvm;
}

export async function loadPackages(what: string, domain: string | undefined): Promise<Packages> {
  let needs = 'the nats option needs two more packages: npm install @nats-io/transport-node@~3.4 @nats-io/kv@~3.4';
  try {
    const [client, { Kvm }] = [await import('@nats-io/transport-node'), await import('@nats-io/kv')];
    if (domain === undefined) return { client, kvmOn: (connection) => new Kvm(connection) };
    needs = 'a JetStream domain needs one more package: npm install @nats-io/jetstream@~3.4';
    const { jetstream } = await import('@nats-io/jetstream');
    return { client, kvmOn: (connection) => new Kvm(jetstream(connection, { domain })) };
  } catch (cause) {
    throw new AgentError('NOT_FOUND', `${what}: ${needs}`, { cause });
  }
}
