import t from 'tap';
import { startNats } from '../support/nats-server.js';
import { needTool } from '../support/programs.js';
import { patternSuite } from '../support/pattern-suite.js';

needTool('nats-server');
const { url } = await startNats(t);

t.test('a cluster of two processes', (t) => patternSuite(t, { nats: { servers: url }, namespace: 'patterns' }, 2));
