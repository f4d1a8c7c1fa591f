import { invalid } from '../../base/errors.js';
import type { Office } from '../../nameserver/office.js';
import type { Post } from '../../nameserver/wiring/post.js';
import type { Location } from '../../patterns/address.js';
import type { EndpointSpec } from '../../patterns/protocol.js';
import type { Gateway } from '../gateway.js';

export class ZeroMqGateway implements Gateway {
  constructor(readonly office: Office) {}

  serves({ transport }: EndpointSpec): boolean {
    return transport !== 'inproc';
  }

  async open({ spec }: Post): Promise<Location> {
    throw invalid(`The ${spec.transport} transport is not available`);
  }

  async close(): Promise<void> {}
}
