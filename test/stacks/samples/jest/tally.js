const { Agent } = require('threadtroupe');

class Tally extends Agent {
  static module = __filename;
  sum = 0;

  add(amount) {
    return (this.sum += amount);
  }

  echo(value) {
    return value;
  }
}

module.exports = { Tally };
