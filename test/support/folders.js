// Folders that end with the test.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export function tempFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'threadtroupe-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}
