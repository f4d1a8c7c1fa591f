// Prints log records to the console, so that no text in them can control the terminal or pass for another record.
import { type LogRecord, reaches } from '../agent/log-record.js';

/** Control characters, line separators, and the marks that reorder text on a terminal. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (char) => (char === '\t' ? char : `\\u{${char.charCodeAt(0).toString(16)}}`));
}

/** Later lines of a message are indented, so that no message can pass for a record of its own. */
export function printRecord({ agent, key, level, time, message }: LogRecord): void {
  const text = message.split('\n').map(escapeControls).join('\n    ');
  const source = key === undefined ? agent : `${agent} ${JSON.stringify(key)}`;
  const stream = reaches(level, 'warning') ? process.stderr : process.stdout;
  stream.write(`${level.toUpperCase()} [${time.toISOString()}] (${escapeControls(source)}): ${text}\n`);
}
