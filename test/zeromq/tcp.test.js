import t from 'tap';
import { patternSuite } from '../support/pattern-suite.js';

t.test('tcp in one process', (t) => patternSuite(t, { transport: 'tcp' }, 1));
t.test('tcp between two processes', (t) => patternSuite(t, { transport: 'tcp' }, 2));
