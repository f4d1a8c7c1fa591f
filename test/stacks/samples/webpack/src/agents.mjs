import { basename } from 'node:path';
import { Agent, transfer } from 'threadtroupe';

export class Namer extends Agent {
  static module = import.meta.url;

  // `transfer` is understood only if this module and its thread have one copy of the package.
  nameOf(path) {
    return transfer(basename(path), []);
  }
}
