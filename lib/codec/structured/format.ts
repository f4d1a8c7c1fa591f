// The 'structured' format. A message is one `Header` byte and one value. A value is a `Tag` and what its comment lists.
// Counts and indexes take four bytes; every number is little-endian.

export const enum Header {
  /** No object occurs twice, so the reader need not number them. */
  Tree = 0xf1,
  /** Objects are numbered from 0 as they begin, for `Tag.Seen`. */
  Graph = 0xf2,
}

export const enum Tag {
  Undefined,
  Null,
  False,
  True,
  /** Four bytes. */
  Int32,
  /** Eight bytes. */
  Float64,
  /** Hexadecimal text, signed. */
  BigInt,
  /** A count of bytes, the bytes. */
  Latin1,
  /** A count of bytes, the bytes. Unlike UTF-8 it keeps lone surrogates, and is copied without conversion. */
  Utf16,
  /** The number of an earlier object. */
  Seen,
  /** A count of words, the words of a shape, a value for each of its keys. */
  NewShape,
  /** The index of a shape among those of this message, a value for each of its keys. */
  SameShape,
  /** A count, that many keys and values. */
  Dictionary,
  /** A count, that many values. */
  Array,
  /** The length, a count, that many keys and values. */
  SparseArray,
  /** Eight bytes. */
  Date,
  /** The source, the flags. */
  RegExp,
  /** The text. */
  Url,
  /** A count, that many keys and values. */
  Map,
  /** A count, that many values. */
  Set,
  /** The primitive. */
  Boxed,
  /** Its head as JSON text, a count, and for each field its key, whether it is enumerable and its value. */
  Error,
  /** A count of bytes, the bytes. */
  ArrayBuffer,
  /** The index of its type, a count of bytes, the bytes. */
  View,
  /** The index of its type, its buffer, its offset, its length in bytes. */
  ViewOfBuffer,
  /** An index into the attachments. */
  Attachment,
  /** An `AgentRef` as JSON text. It is not numbered. */
  Ref,
  /** The identifier of its class, its `Form`, the object that travels for it. The two objects share a number. */
  Instance,
  /** An index into the attachments, where a web stream is followed by its lifeline. */
  Stream,
  /** Plus the length: that many Latin-1 bytes. */
  ShortText = 0x80,
}

export const enum Limit {
  /** Up to this length, a loop over the characters is quicker than a call into Node. */
  ShortText = 40,
}
