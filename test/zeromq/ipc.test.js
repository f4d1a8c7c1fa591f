import t from 'tap';
import { patternSuite } from '../support/pattern-suite.js';

t.test('ipc in one process', (t) => patternSuite(t, { transport: 'ipc' }, 1));
t.test('ipc between two processes', (t) => patternSuite(t, { transport: 'ipc' }, 2));
