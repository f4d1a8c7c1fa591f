// The kinds of endpoint. Each has a counterpart, the kind that it connects to, and reads, writes or does both.
/** What an endpoint can be bound as. */
export type BindKind = (typeof BIND_KINDS)[number];
export const BIND_KINDS = ['PUSH', 'PULL', 'PUB', 'SUB', 'REQ', 'REP', 'ASYNC_REP', 'SYNC_PUB'] as const;

/** What an endpoint can be: the two channel clients come only from `connect`. */
export type Kind = BindKind | 'ASYNC_REQ' | 'SYNC_SUB';

/** CALL and SERVE carry proxy and service calls; users never see them. */
export type EndpointKind = Kind | 'CALL' | 'SERVE';

interface Traits {
  counterpart: EndpointKind;
  reads: boolean;
  writes: boolean;
}

const oneWay = (counterpart: EndpointKind, writes: boolean): Traits => ({ counterpart, reads: !writes, writes });
const twoWay = (counterpart: EndpointKind): Traits => ({ counterpart, reads: true, writes: true });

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
