// Starts a real Chromium. A test file that imports this is skipped where there is none.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { needProgram } from './programs.js';

const { command, env } = needProgram('chromium');
const executablePath = [command, ...env.PATH.split(delimiter).map((folder) => join(folder, command))].find(existsSync);

/** It reaches no host but this one. */
const ARGS = ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];

export const launchBrowser = () => chromium.launch({ executablePath, env, args: ARGS });

/** A page that closes with the test. `complaints` gets its errors, such as a breach of its policy. */
export async function openPage(t, browser, url, options) {
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 }, ...options });
  t.teardown(() => page.close());
  page.setDefaultTimeout(60_000);
  const [complaints, requested] = [[], []];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  page.on('request', (request) => requested.push(request.url()));
  await page.goto(url);
  return { page, complaints, requested };
}
