// Loads the inspector, which is a bundle of its own so that a program that never opens it pays nothing. CommonJS, for
// `__dirname`: the built package is one CommonJS file beside that bundle.
import path = require('node:path');

let load = (): unknown => require(path.join(__dirname, 'inspector.cjs'));

export = {
  load: (): unknown => load(),
  /** For the copy in an application's bundle, which has no file beside it. */
  use: (given: () => unknown): void => void (load = given),
};
