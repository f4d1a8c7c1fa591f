import { basename } from 'node:path';
import { Agent } from 'threadtroupe';

export class Namer extends Agent {
  static module = import.meta.url;

  nameOf(path) {
    return basename(path);
  }
}
