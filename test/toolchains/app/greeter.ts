// An agent class in a TypeScript module of its own, which its thread has to load.
import { Agent, AgentError } from 'threadtroupe';
import { greet, type Greeting } from './words.js';

export class Greeter extends Agent {
  static module = import.meta.url;
  #count = 0;

  hello(name: string): Greeting {
    return { text: greet(name), count: ++this.#count };
  }

  /** Starts a thread from a thread, and sends code there. */
  async askChild(name: string): Promise<string> {
    const child = await this.ns.runAgent(undefined, { base: Greeter });
    return child.executeAsMethod((agent, name: string) => agent.hello(name).text, name);
  }

  knowsOwnErrors(): boolean {
    try {
      this.cron('never', () => {});
    } catch (error) {
      return error instanceof AgentError;
    }
    return false;
  }

  fail(): never {
    throw new RangeError('No such greeting');
  }
}
