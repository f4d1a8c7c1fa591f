const { Agent } = require('threadtroupe');

exports.Grader = class Grader extends Agent {
  static module = __filename;

  grade(score) {
    return score >= 50 ? 'pass' : 'fail';
  }

  neverCalled() {
    return 'this line is not covered';
  }
};
