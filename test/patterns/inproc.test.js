import t from 'tap';
import { patternSuite } from '../support/pattern-suite.js';

t.test('inproc', (t) => patternSuite(t, {}, 1));
