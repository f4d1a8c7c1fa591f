// Stops the real clock of the modules in build/, so that a test of them decides when time passes.
import { performance } from '../../build/lib/base/timers.js';

let time = 0;
// No two readings are the same, as with the real one.
performance.now = () => (time += 1e-4);

export const passTime = (ms) => void (time += ms);
