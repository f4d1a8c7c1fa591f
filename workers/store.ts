// The entry of the store's thread, built to sit in dist/ as CommonJS.
import { runStoreThread } from '../lib/store/store-main.js';

runStoreThread();
