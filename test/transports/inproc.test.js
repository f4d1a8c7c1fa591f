import t from 'tap';
import { patternSuite } from './suite.js';

t.test('inproc', (t) => patternSuite(t, {}, 1));
