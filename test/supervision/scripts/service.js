// Runs until a signal comes. Its argument is 'signals', 'stubborn' (whose onStop never ends) or 'default'.
import { runNameServer } from 'threadtroupe';

const mode = process.argv[2];
const ns = await runNameServer(mode === 'default' ? {} : { signals: true });
const agent = await ns.runAgent('service', { attributes: { mode } });
await agent.setMethod(function onStop(self) {
  console.log('stopping');
  return self.mode === 'stubborn' ? new Promise(() => {}) : undefined;
});
await agent.each('1s', () => {});
ns.on('exit', ({ reason }) => console.log(reason));
console.log('ready');
