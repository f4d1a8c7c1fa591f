// One contender of one scenario, in a process of its own: no heap, compiled code or thread is shared with its peers.
const [file, scenarioName, contenderName, scale] = process.argv.slice(2);
const scenario = (await import(file)).default.find(({ name }) => name === scenarioName);
const scaled = (count) => Math.max(1, Math.round(count * Number(scale)));
const contender = await scenario.contenders[contenderName](scaled);

async function round() {
  const before = process.cpuUsage();
  const outcome = await contender.round();
  const { user, system } = process.cpuUsage(before);
  const { value, samples = [], otherCpuMs = 0 } = typeof outcome === 'number' ? { value: outcome } : outcome;
  process.send({ value, samples: [...samples], cpuMs: (user + system) / 1000 + otherCpuMs });
}

process.on('message', () => void round());
process.on('disconnect', async () => {
  await contender.close?.();
  process.exit();
});
process.send('ready');
