// `importStore`: checks that a store's file may be copied into the cluster's store, and has it copied.
import { existsSync } from 'node:fs';
import { AgentError, invalid, quote } from '../base/errors.js';
import { importFile, type ImportResult } from '../jetstream/import.js';
import { storeOption, StoreThread } from '../store/store-thread.js';
import type { NameServerImpl } from './name-server-impl.js';

export async function importStore({ store, cluster }: NameServerImpl, path: unknown): Promise<ImportResult> {
  if (!store?.shared) throw invalid("importStore copies a file into JetStream, and needs the option store: 'nats'");
  const settings = storeOption({ path }, 'importStore');
  if (!existsSync(settings.path!)) throw new AgentError('NOT_FOUND', `importStore: there is no file ${quote(path)}`);
  const file = await StoreThread.open(settings);
  try {
    for (const kind of await file.store.kinds()) {
      if (!(await cluster!.kinds.locate(kind)).assignment?.members.length) continue;
      throw invalid(`importStore: the kind ${quote(kind)} is running; import its actors before any process runs it`);
    }
    return await importFile(file.store, cluster!.kinds.store);
  } finally {
    await file.close();
  }
}
