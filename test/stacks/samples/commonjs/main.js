const { isMain, runNameServer } = require('threadtroupe');
const { Grader } = require('./grader.js');

async function main() {
  const ns = await runNameServer();
  const grader = await ns.runAgent('grader', { base: Grader });
  const results = [await grader.grade(70), await grader.executeFunction((n) => (n > 0 ? n * 2 : 0), 21)];
  console.log(JSON.stringify([...results, (await ns.shutdown()).forced]));
}

if (isMain(module)) void main();
