// The entry point of the application that each toolchain builds and runs. It prints the outcome as JSON.
import { isMain } from 'threadtroupe';
import { scenario } from './scenario.js';

// In a bundle, a thread looks for the classes among the exports of this file.
export { Greeter } from './greeter.js';
export { GuestBook } from './guest-book.js';

if (isMain(import.meta)) void scenario().then((outcome) => console.log(JSON.stringify(outcome)));
