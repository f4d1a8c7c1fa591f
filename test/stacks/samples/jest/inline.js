// Code that travels as text. It is outside the tests, so that Jest puts its coverage counters into it.
const { Agent } = require('threadtroupe');

class Signer extends Agent {
  mark = '!';

  sign(text = 'nothing') {
    return text.length > 3 ? text + this.mark : text || 'empty';
  }
}

const toHex = (text) => Buffer.from(new TextEncoder().encode(text)).toString('hex');
const hostOf = (url) => structuredClone(new URL(url).host);
const lineEnd = async () => (await import('node:os')).EOL;

module.exports = { Signer, toHex, hostOf, lineEnd };
