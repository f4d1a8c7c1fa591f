// The least that a Worker can be and still take a message.
const { parentPort } = require('node:worker_threads');

parentPort.on('message', (value) => parentPort.postMessage(value));
parentPort.postMessage('ready');
