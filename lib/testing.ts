// The public interface of `threadtroupe/testing`.
export type { Probe, ProbeOptions } from './testkit/probe.js';
export { runTestServer, type TestServer, type TestServerOptions } from './testkit/test-server.js';
export { waitFor, waitForAttr } from './testkit/waiting.js';
