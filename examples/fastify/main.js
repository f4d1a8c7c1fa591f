// Serves the application until Ctrl-C or SIGTERM. Try: curl http://127.0.0.1:3000/primes/1000000
import { buildApp } from './app.js';

const app = await buildApp();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void app.close());
console.log(`Listening on ${await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT ?? 3000) })}`);
