// Has what Node's type stripping cannot run: `__filename`, an import without an extension, an enum and a decorator.
import { Agent } from 'threadtroupe';
import { shouted, Unit } from './units';

export class Ruler extends Agent {
  static module = __filename;

  @shouted
  measure(length: number): string {
    return `${length} ${Unit.Metre}`;
  }
}
