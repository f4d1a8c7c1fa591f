// The page as one HTML document, and the content security policy under which nothing but its own code runs.
import { createHash } from 'node:crypto';

/** Set by the build, from the folder `page`. */
declare const PAGE_SCRIPT: string, PAGE_STYLE: string;

const allow = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

export const POLICY = [
  "default-src 'none'",
  `script-src ${allow(PAGE_SCRIPT)}`,
  `style-src ${allow(PAGE_STYLE)}`,
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

// Without an icon, the browser would ask for one with no token.
export const DOCUMENT = Buffer.from(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>threadtroupe inspector</title>
<link rel="icon" href="data:,">
<style>${PAGE_STYLE}</style>
<div id="app"></div>
<noscript>The inspector needs JavaScript.</noscript>
<script>${PAGE_SCRIPT}</script>
</html>
`);
