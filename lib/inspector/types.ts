// The public types of `ns.inspect()`.

/** Options of `inspect`. */
export interface InspectOptions {
  /** Default: 0, for any free port. */
  port?: number;
  /** The address or name to listen on. Default: `'127.0.0.1'`. */
  host?: string;
}

/** A running inspector. */
export interface Inspector {
  /** The page's address. It holds the token, so treat it as a password. */
  readonly url: string;
  /** Stops serving, and frees the port. */
  close(): Promise<void>;
}
