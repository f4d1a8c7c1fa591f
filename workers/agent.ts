import { runAgentThread } from '../lib/agent/thread.js';

// A failure here is the thread's uncaught error, which the name server reports as a failed start.
void runAgentThread();
