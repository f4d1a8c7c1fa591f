import t from 'tap';
import { startNats } from '../support/nats-server.js';
import { patternSuite } from '../support/pattern-suite.js';

const { url } = await startNats(t);

t.test('a cluster of two processes', (t) => patternSuite(t, { nats: { servers: url }, namespace: 'patterns' }, 2));
