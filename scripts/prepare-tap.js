// A fresh tap is built with its TypeScript loader, which .taprc turns off. It would rebuild itself at the first run,
// but still give that run's test files the loader, which slows them and changes the errors of failed imports.
import { execSync } from 'node:child_process';
import tap from 'tap';

if (tap.pluginSignature.includes('@tapjs/typescript')) execSync('npx tap build', { stdio: ['ignore', 2, 2] });
