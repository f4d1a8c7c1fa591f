// The tasks that piscina's threads run.
export { countPrimes } from './workloads.js';

export const echo = (value) => value;
