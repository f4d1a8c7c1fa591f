// Measures one scenario: starts a process for each contender, runs the rounds, and judges the targets.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { quantile } from './measures.js';

const ROUND_TIMEOUT_MS = 120_000;

function firstAllowedCore() {
  return /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];
}

async function start({ file, name, pinned, timeout = ROUND_TIMEOUT_MS }, contender, scale) {
  const script = fileURLToPath(new URL('contender.js', import.meta.url));
  const node = [process.execPath, ...process.execArgv, '--expose-gc', script, file, name, contender, String(scale)];
  const [command, ...args] = pinned ? ['taskset', '-c', firstAllowedCore(), ...node] : node;
  // Its output goes to stderr, so that stdout is only the report.
  const child = spawn(command, args, { stdio: ['ignore', 2, 2, 'ipc'] });
  const exited = once(child, 'exit');
  const died = exited.then(([code, signal]) => Promise.reject(new Error(`${contender} ended with ${signal ?? code}`)));
  const next = async (wait) => {
    const timer = setTimeout(() => child.kill('SIGKILL'), timeout);
    return Promise.race([wait, died]).finally(() => clearTimeout(timer));
  };
  await next(once(child, 'message'));
  return {
    async round() {
      child.send('round');
      return (await next(once(child, 'message')))[0];
    },
    async close() {
      if (child.connected) child.disconnect();
      await next(exited);
    },
  };
}

function summarize(name, rounds) {
  const values = rounds.map(({ value }) => value);
  const samples = rounds.flatMap((round) => round.samples);
  const median = quantile(values, 0.5);
  const spread = (quantile(values, 0.75) - quantile(values, 0.25)) / Math.abs(median) || 0;
  const cpuMs = quantile(
    rounds.map((round) => round.cpuMs),
    0.5,
  );
  const latency = samples.length > 0 && { p50: quantile(samples, 0.5), p99: quantile(samples, 0.99) };
  return { name, median, spread, ...latency, cpuMs, values };
}

/** A shared machine has slow spells of some seconds. Rounds that follow each other nearly always fall in the same one. */
function pairedRatio(ours, peer) {
  const ratios = ours.values.map((value, round) => value / peer.values[round]);
  return quantile(ratios, 0.5);
}

/** Runs a scenario's contenders in alternating rounds. The first contender is the one that the targets are about. */
export async function measure(scenario, { rounds, scale, onRound }) {
  const { name, title, unit, sampleUnit, lowerIsBetter = false, fresh, parts = 1, targets = {} } = scenario;
  const about = { name, title, unit, sampleUnit, lowerIsBetter };
  if (scenario.pinned && process.platform !== 'linux')
    return { ...about, skipped: 'pinning needs taskset', contenders: [] };
  const entries = Object.keys(scenario.contenders).map((contender) => ({ contender, rounds: [], process: undefined }));
  const measured = parts * Math.min(rounds, scenario.mostRounds ?? rounds);
  try {
    for (let round = -parts * (scenario.warmUps ?? (fresh ? 0 : 2)); round < measured; round++) {
      // Whoever goes second may find the machine warmer, so the order turns round.
      for (const entry of round % 2 === 0 ? entries : entries.toReversed()) {
        entry.process ??= await start(scenario, entry.contender, scale / parts);
        const outcome = await entry.process.round();
        if (round >= 0) entry.rounds.push(outcome);
        if (!fresh) continue;
        await entry.process.close();
        entry.process = undefined;
      }
      if ((round + 1) % parts === 0) onRound();
    }
  } catch (error) {
    return { ...about, error: error.message, contenders: [] };
  } finally {
    await Promise.allSettled(entries.map((entry) => entry.process?.close()));
  }
  const contenders = entries.map((entry) => summarize(entry.contender, entry.rounds));
  const [ours] = contenders;
  for (const each of contenders) {
    const target = targets[each.name];
    if (each !== ours) each.ratio = pairedRatio(ours, each);
    if (target) each.target = { text: target.text, ratio: target.ratio, met: target.met(ours, each) };
  }
  return { ...about, contenders };
}
