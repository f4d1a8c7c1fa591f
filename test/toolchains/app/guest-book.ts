// An actor class in a TypeScript module of its own.
import { Actor } from 'threadtroupe';
import { greet } from './words.js';

export class GuestBook extends Actor {
  static module = import.meta.url;
  override state = { lines: [] as string[] };

  sign(name: string): string[] {
    this.state.lines.push(greet(name));
    return this.state.lines;
  }
}
