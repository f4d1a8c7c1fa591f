// Fetches the programs that the tests need and the machine lacks. It runs before tap, whose reporter would hide what it
// says, and writes to stderr, so that stdout stays a TAP stream.
import { fetchMissingPrograms } from '../test/support/programs.js';

fetchMissingPrograms(console.error);
