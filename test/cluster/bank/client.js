// The bank's client: it keeps paying and counting, and notes what it was told.
import { ACCOUNTS } from '../../durable/bank/account.js';
import { audit, unfinished } from '../../durable/bank/audit.js';
import { faultIn } from './history.js';

const PAYERS = 12;
const COUNTERS = ['a', 'b', 'c'];
const CALLERS_PER_COUNTER = 2;
/** How long payments and reminders may take to finish before they count as lost. */
const REST_MS = 90_000;
/** The failures that a kill, a pause or an outage can cause. */
const EXCUSED = ['AGENT_DIED', 'STORE_FAILED', 'START_FAILED'];

export class Client {
  problems = [];
  totals = { audits: 0, acknowledged: 0, refused: 0, 'counter calls': 0, 'failed, not run': 0, 'failed, in doubt': 0 };
  #book = { acknowledged: [], refused: [], audited: 0 };
  #histories = COUNTERS.map(() => []);
  #lastId = 0;
  #working;

  constructor(accounts, counters, random) {
    Object.assign(this, { accounts, counters, random });
  }

  /** How many operations have been begun. */
  get progress() {
    return this.#lastId;
  }

  work() {
    const working = (this.#working = []);
    const repeat = async (step) => {
      while (this.#working === working) await step();
    };
    for (let payer = 0; payer < PAYERS; payer++) working.push(repeat(() => this.#pay()));
    for (const index of COUNTERS.keys()) {
      for (let caller = 0; caller < CALLERS_PER_COUNTER; caller++) working.push(repeat(() => this.#count(index)));
    }
  }

  /** Stops working, waits for the bank to come to rest, and checks it. */
  async audit() {
    const working = this.#working;
    this.#working = undefined;
    await Promise.all(working);
    const read = (key) => this.accounts.get(String(key)).read();
    let states;
    for (const deadline = performance.now() + REST_MS; !states || unfinished(states).length > 0;) {
      if (performance.now() > deadline)
        return void this.problems.push(...(states ? unfinished(states) : ['the accounts cannot be read']));
      states = await Promise.all(Array.from({ length: ACCOUNTS }, (_, key) => read(key))).catch((error) =>
        this.#failed(error),
      );
    }
    this.problems.push(...audit(states, this.#book));
    this.totals.audits++;
    for (const outcome of ['acknowledged', 'refused']) this.totals[outcome] += this.#book[outcome].splice(0).length;
    this.#book.audited = this.#lastId;
  }

  checkCounters() {
    for (const [index, history] of this.#histories.entries()) {
      const fault = faultIn(history);
      if (fault) this.problems.push(`counter ${COUNTERS[index]}: ${fault}`);
      this.totals['counter calls'] += history.length;
    }
  }

  async #pay() {
    const { random } = this;
    const operation = { id: ++this.#lastId, audited: this.#book.audited };
    // A few accounts get a third of the calls, so that queues form and overdrafts happen.
    const from = random.below(random.oneIn(3) ? 10 : ACCOUNTS);
    const [account, to] = [this.accounts.get(String(from)), String((from + random.below(5)) % ACCOUNTS)];
    const cents = 1 + random.below(700);
    try {
      await (random.oneIn(4)
        ? account.payLater(operation, to, cents, random.below(1500))
        : account.pay(operation, to, cents));
      this.#book.acknowledged.push(operation.id);
    } catch (error) {
      if (error.message !== 'Overdrawn') this.#failed(error);
      if (error.message === 'Overdrawn' || error.mayHaveRun === false) this.#book.refused.push(operation.id);
    }
  }

  async #count(index) {
    const call = { method: this.random.pick(['increment', 'read']), began: performance.now() };
    try {
      const answer = await this.counters.get(COUNTERS[index])[call.method]();
      this.#histories[index].push({ ...call, ...answer, ended: performance.now() });
    } catch (error) {
      this.#failed(error);
      if (error.mayHaveRun) this.#histories[index].push(call);
    }
  }

  #failed(error) {
    if (!EXCUSED.includes(error.code) || error.mayHaveRun === undefined) this.problems.push(error.stack);
    this.totals[error.mayHaveRun ? 'failed, in doubt' : 'failed, not run']++;
  }
}
