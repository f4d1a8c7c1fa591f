import { Agent } from 'threadtroupe';

export class Grader extends Agent {
  static module = import.meta.url;

  grade(score) {
    return score >= 50 ? 'pass' : 'fail';
  }

  neverCalled() {
    return 'this line is not covered';
  }
}
