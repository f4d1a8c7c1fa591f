// Type-level tests of the name server and its options. types.test.js compiles this file; nothing runs it.
import { Agent, AgentError, type ErrorCode, type NameServer, runNameServer, type Suspended } from 'threadtroupe';
import { runTestServer } from 'threadtroupe/testing';
import { typeOf } from './type-of.js';

await using ns = await runNameServer({ concurrency: 2, log: ({ time }) => typeOf(time).is<Date>() });
await using virtual = await runTestServer();
export const servers: NameServer[] = [ns, virtual];
// @ts-expect-error an unknown option
await runNameServer({ logLvl: 'debug' });
// @ts-expect-error an unknown choice
await ns.runAgent('a', { serializer: 'pickle' });

typeOf(await ns.agents()).is<string[]>();
typeOf((await ns.shutdown({ timeout: '1s' })).forced).is<string[]>();

ns.on('exit', ({ reason }) => typeOf(reason).is<'shutdown' | 'killed' | 'crashed'>());
ns.on('agentError', ({ error }) => error instanceof AgentError && typeOf(error.code).is<ErrorCode>());
ns.on('deadLetter', ({ message }) => typeOf(message).is<unknown>());
// @ts-expect-error an unknown event
ns.on('died', () => {});

export class Database extends Agent {
  size = 0;
  query(sql: string) {
    return [sql];
  }
  later(): Suspended<number> {
    return this.suspendResponse();
  }
  parse(text: string) {
    return JSON.parse(text);
  }
  drop() {}
}

const db = ns.service<Pick<Database, 'query' | 'later' | 'parse' | 'size'>>('db');
typeOf(db.query('')).is<Promise<string[]>>();
typeOf(await db.later()).is<number>();
typeOf(await db.parse('')).is<unknown>();
typeOf(await ns.service('db').anything(1)).is<unknown>();
// @ts-expect-error a wrong argument
await db.query(1);
// @ts-expect-error not picked
await db.drop();
// @ts-expect-error not a method
await db.size;
