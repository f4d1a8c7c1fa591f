import { runNameServer } from 'threadtroupe';

const ns = await runNameServer();
await ns.runAgent('limited', { resourceLimits: { maxOldGenerationSizeMb: 64 } });
await ns.shutdown();
