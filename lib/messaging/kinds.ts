// The kinds of endpoint, and for each the kind that it connects to (its twin) and whether it reads and writes.
/** What an endpoint can be bound as. */
export type BindKind = (typeof BIND_KINDS)[number];
export const BIND_KINDS = ['PUSH', 'PULL', 'PUB', 'SUB', 'REQ', 'REP', 'ASYNC_REP', 'SYNC_PUB'] as const;

/** What an endpoint can be: the two channel clients come only from `connect`. */
export type Kind = BindKind | 'ASYNC_REQ' | 'SYNC_SUB';

/** CALL and SERVE carry proxy and service calls; users never see them. */
export type EndpointKind = Kind | 'CALL' | 'SERVE';

interface Traits {
  twin: EndpointKind;
  reads: boolean;
  writes: boolean;
}

const oneWay = (twin: EndpointKind, writes: boolean): Traits => ({ twin, reads: !writes, writes });
const twoWay = (twin: EndpointKind): Traits => ({ twin, reads: true, writes: true });

export const KINDS: Record<EndpointKind, Traits> = {
  PUSH: oneWay('PULL', true),
  PULL: oneWay('PUSH', false),
  PUB: oneWay('SUB', true),
  SUB: oneWay('PUB', false),
  REQ: twoWay('REP'),
  REP: twoWay('REQ'),
  ASYNC_REQ: twoWay('ASYNC_REP'),
  ASYNC_REP: twoWay('ASYNC_REQ'),
  SYNC_SUB: twoWay('SYNC_PUB'),
  SYNC_PUB: twoWay('SYNC_SUB'),
  CALL: twoWay('SERVE'),
  SERVE: twoWay('CALL'),
};
