// Fakes every timer, and the process's ticks too, before or after the import.
import { install } from '@sinonjs/fake-timers';

const early = process.argv[2] === 'before' && install();
const { runNameServer } = await import('threadtroupe');
const clock = early || install();

const ns = await runNameServer();
const agent = await ns.runAgent('agent');
const year = await agent.executeFunction(() => new Date().getFullYear());
const slow = agent.with({ timeout: 20 }).executeFunction(() => new Promise((done) => setTimeout(done, 1000)));
const code = await slow.catch((error) => error.code);
const { forced } = await ns.shutdown();
clock.uninstall();
console.log(JSON.stringify([year > 1970, code, forced]));
