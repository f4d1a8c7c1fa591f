// An `Extension` stands for a value that superjson alone would refuse or change. It is the only class that our
// SuperJSON instance knows, so no user's data can be taken for it, and superjson still walks its `parts`.

export class Extension {
  constructor(
    readonly kind: ExtensionKind,
    readonly parts: unknown[],
  ) {}
}

/** What `Extension` is called in a message's annotations. */
export const EXTENSION = 'threadtroupe';

/** Objects are numbered from 0 as they begin, references to agents aside. */
export type ExtensionKind =
  | 'seen' // the number of an earlier object
  | 'ref' // an AgentRef
  // The identifier of a registered class, the object without its class. With `encode`: '', the object, the identifier
  // and the `Form`. A release without `decode` reads the first two, knows no such class, and leaves the object plain.
  | 'instance'
  | 'record' // key, value, key, value...
  | 'sparse' // the length, then key, value...
  | 'error' // its head, then key, whether it is enumerable, value...
  | 'invalidDate'
  | 'boxed' // the primitive
  | 'buffer' // base64
  | 'view' // its type, base64
  | 'viewOfBuffer'; // its type, the buffer that it spans
