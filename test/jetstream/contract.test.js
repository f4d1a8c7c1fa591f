import t from 'tap';
import { storeContract } from '../store/contract.js';
import { startNats } from '../support/nats-server.js';
import { openStream } from './stores.js';

t.setTimeout(120_000);
const { url } = await startNats(t);

storeContract(t, async (t) => (await openStream(t, url)).store);
