// CommonJS, for `__dirname`: the built package is one CommonJS file with the thread's entry beside it.
import path = require('node:path');

export = { workerFile: (): string => path.join(__dirname, 'worker.cjs') };
