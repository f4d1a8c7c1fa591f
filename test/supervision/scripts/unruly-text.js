import { runNameServer } from 'threadtroupe';

const text = '\u001b[2J\r\u009b\u202e\nDEBUG [2030-01-01T00:00:00.000Z] (other): forged';
const ns = await runNameServer();
const agent = await ns.runAgent(text);
await agent.setMethod(function onError(_self, error) {
  throw error;
});
const handler = (self, message) => {
  self.logInfo(message);
  throw new Error(message);
};
await ns.host.connect(await agent.bind('PULL', { alias: text, handler }), { alias: 'out' });
await ns.host.send('out', text);
await agent.exited;
await ns.shutdown();
