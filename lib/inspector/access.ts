// Decides which requests the inspector answers.
import { randomBytes, timingSafeEqual } from 'node:crypto';
import { isIP } from 'node:net';

export interface Refusal {
  status: number;
  reason: string;
}

export class Access {
  readonly token = randomBytes(24).toString('base64url');
  readonly #names: string[];

  constructor(host: string) {
    this.#names = ['localhost', host.toLowerCase()];
  }

  refusalOf(method: string | undefined, hostHeader: string | undefined, token: string | null): Refusal | undefined {
    if (!this.#isToken(token ?? '')) return { status: 401, reason: 'Open the whole URL that inspect() gave.' };
    if (!this.#isOwnHost(hostHeader ?? '')) {
      return { status: 403, reason: 'Use an IP address, localhost, or the host that inspect() was given.' };
    }
    return method === 'GET' || method === 'HEAD' ? undefined : { status: 405, reason: 'The inspector is read-only.' };
  }

  #isToken(text: string): boolean {
    const [given, own] = [Buffer.from(text), Buffer.from(this.token)];
    return given.length === own.length && timingSafeEqual(given, own);
  }

  /** Another site can point a name of its own at this machine, but not an address. A tunnel may change the port. */
  #isOwnHost(header: string): boolean {
    const [, bracketed, plain] = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(header.toLowerCase()) ?? [];
    const host = bracketed ?? plain ?? '';
    return isIP(host) !== 0 || this.#names.includes(host);
  }
}
