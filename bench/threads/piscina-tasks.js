export { countPrimes } from './work.js';

export const echo = (value) => value;
