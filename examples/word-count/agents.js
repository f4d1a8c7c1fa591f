import { Agent } from 'threadtroupe';
import { countWords, filesUnder, piecesOf } from './text.js';

/** Walks a folder and pushes the name of each file to whichever counter is free. */
export class Ventilator extends Agent {
  static module = import.meta.url; // lets the thread import this file, and so use its imports

  async onInit() {
    await this.bind('PUSH', { alias: 'files' });
    await this.connect(await this.ns.addr('sink', 'results'), { alias: 'results' });
  }

  async distribute(folder, suffix) {
    const unreadable = (path, error) => this.send('results', { type: 'unlisted', path, reason: error.code });
    const files = [];
    for await (const file of filesUnder(folder, suffix, unreadable)) files.push(file);
    await this.send('results', { type: 'total', total: files.length });
    for (const file of files) await this.send('files', file); // waits while every counter is busy
  }
}

/** Pulls file names, and pushes their counts to the sink. */
export class Counter extends Agent {
  static module = import.meta.url;

  async onInit() {
    await this.connect(await this.ns.addr('sink', 'results'), { alias: 'results' });
    // With `prefetch: 1`, no file waits behind a large one while another counter has nothing to do.
    await this.connect(await this.ns.addr('ventilator', 'files'), { handler: 'count', prefetch: 1 });
  }

  async count(path) {
    try {
      for await (const text of piecesOf(path)) await this.send('results', { type: 'counts', counts: countWords(text) });
      await this.send('results', { type: 'counted' });
    } catch (error) {
      await this.send('results', { type: 'skipped', path, reason: error.code ?? error.message });
    }
  }
}

/** Merges the counts, publishes its progress and answers questions. One turn at a time, so it needs no locks. */
export class Sink extends Agent {
  static module = import.meta.url;
  progressEvery = '1s';

  async onInit() {
    await this.bind('PULL', { alias: 'results', handler: 'merge' });
    await this.bind('PUB', { alias: 'news' });
    await this.bind('REP', { alias: 'questions', handler: 'summary' });
    this.reset();
  }

  reset() {
    this.counts = new Map();
    this.skipped = [];
    this.progress = { done: 0, total: undefined, words: 0 };
    this.files = 0;
    this.each(this.progressEvery, 'report', { alias: 'reporting' });
  }

  async merge({ type, counts, total, path, reason }) {
    const { progress } = this;
    if (type === 'total') progress.total = total;
    if (type === 'counted') this.files++;
    if (type === 'counted' || type === 'skipped') progress.done++;
    if (type === 'skipped' || type === 'unlisted') this.skipped.push({ path, reason });
    for (const [word, count] of counts ?? []) {
      this.counts.set(word, (this.counts.get(word) ?? 0) + count);
      progress.words += count;
    }
    if (progress.done !== progress.total) return;
    this.stopTimer('reporting');
    await this.report();
    await this.send('news', null, { topic: 'finished' });
  }

  async report() {
    if (this.progress.total) await this.send('news', this.progress, { topic: 'progress' });
  }

  summary({ top }) {
    const { files, skipped, counts, progress } = this;
    const commonest = [...counts].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1)).slice(0, top);
    return { files, skipped, words: progress.words, different: counts.size, commonest };
  }
}
