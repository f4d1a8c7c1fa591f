// PUB/SUB: each message goes to every subscriber that has a prefix of its topic.
import { runNameServer } from 'threadtroupe';

const ns = await runNameServer();
const [press, alice, bob] = await Promise.all(['Press', 'Alice', 'Bob'].map((name) => ns.runAgent(name)));

const read = (agent, headline, topic) => agent.logInfo(`${topic}: ${headline}`);
const news = await press.bind('PUB', { alias: 'news' });
await alice.connect(news, { handler: read }); // every topic
await bob.connect(news, { handler: { 'sport.': read } });

// A subscription is in force once `connect` resolves, so there is nothing to wait for.
await press.send('news', 'Rain by noon', { topic: 'weather' });
await press.send('news', 'Final postponed', { topic: 'sport.tennis' });

await bob.subscribe(news, { weather: read });
await press.send('news', 'Clear tonight', { topic: 'weather' });

await ns.shutdown();
