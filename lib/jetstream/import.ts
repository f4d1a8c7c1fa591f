// Copies the actors of a SQLite file into the JetStream store. Each is one write, with its reminders and the calls that
// it has yet to deliver, so a copy that was cut short can simply be made again.
import type { FileStore, Message } from '../store/store.js';
import { gather } from './listings.js';
import type { NatsStore } from './nats-store.js';

/** How `importStore` went. */
export interface ImportResult {
  /** The actors that were written. */
  copied: number;
  /** Those whose key the store had already, and which were left as they are there. */
  skipped: number;
}

const PAGE = 1000;

async function messagesBySender(file: FileStore, kind: string): Promise<Map<string, Message[]>> {
  const bySender = new Map<string, Message[]>();
  for (let page, after; (page = await file.pending(kind, after, PAGE)).length > 0; after = page.at(-1)!.id) {
    for (const message of page) {
      if (!bySender.get(message.from.key)?.push(message)) bySender.set(message.from.key, [message]);
    }
  }
  return bySender;
}

export async function importFile(file: FileStore, store: NatsStore): Promise<ImportResult> {
  const result = { copied: 0, skipped: 0 };
  for (const kind of await file.kinds()) {
    const messages = await messagesBySender(file, kind);
    const copy = async (key: string): Promise<void> => {
      const sent = messages.get(key) ?? [];
      messages.delete(key);
      const stored = await file.load({ kind, key });
      const record = stored && {
        version: stored.version,
        state: stored.state,
        reminders: stored.reminders,
        wakeAt: stored.wakeAt,
      };
      const copied = await store.adopt({ kind, key, revision: 0, record, sent, consumed: undefined });
      result[copied ? 'copied' : 'skipped']++;
    };
    for (let page, after; (page = await file.keys(kind, '', after, PAGE)).length > 0; after = page.at(-1)) {
      await gather(page, Infinity, copy);
    }
    // Those that have sent something and have no record.
    await gather([...messages.keys()], Infinity, copy);
  }
  return result;
}
