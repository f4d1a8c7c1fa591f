// The package as an agent's thread has it: without the name server, which is half of the code and may not run there.
import { refuseInsideAgent } from '../lib/agent/main-guard.js';

export { runAgentThread } from '../lib/thread/thread-main.js';
export * from '../lib/index.js';
export * from '../lib/testing.js';

export const runNameServer = async (): Promise<void> => refuseInsideAgent('runNameServer');
export const connectNameServer = async (): Promise<void> => refuseInsideAgent('connectNameServer');
export const runTestServer = async (): Promise<void> => refuseInsideAgent('runTestServer');
