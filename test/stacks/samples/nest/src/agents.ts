import { basename } from 'node:path';
import { Agent } from 'threadtroupe';

export class Namer extends Agent {
  nameOf(path: string): string {
    return basename(path);
  }
}
