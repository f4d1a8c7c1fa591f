// Reads JetStream's answers, and makes the header of a conditional write. One thread does this for every commit of its
// process, so it avoids the client's TextEncoder and TextDecoder, which take longer than all the rest.
import type * as Client from '@nats-io/transport-node';

const ACKNOWLEDGEMENT = /^\{"stream":"[\w-]+", ?"seq":(\d+)\}$/;

function textOf({ data }: Client.Msg): string {
  return Buffer.from(data.buffer, data.byteOffset, data.length).toString();
}

/** A refusal is thrown with JetStream's `code`, as the client does. */
export function answerIn(reply: Client.Msg): unknown {
  const answer = JSON.parse(textOf(reply)) as { error?: { description: string; err_code: number } };
  if (answer.error) throw Object.assign(new Error(answer.error.description), { code: answer.error.err_code });
  return answer;
}

/** The number that a stream gave a message. */
export function sequenceIn(reply: Client.Msg): number {
  return Number(ACKNOWLEDGEMENT.exec(textOf(reply))?.[1] ?? (answerIn(reply) as { seq: number }).seq);
}

function encodeAscii(this: Client.MsgHdrsImpl): Uint8Array {
  return Buffer.from(this.toString(), 'latin1');
}

/** Has the server refuse the message unless the last one of its subject has that number. */
export function expectingSequence({ MsgHdrsImpl }: typeof Client, sequence: number): Client.MsgHdrs {
  const headers = MsgHdrsImpl.fromRecord({ 'Nats-Expected-Last-Subject-Sequence': [String(sequence)] });
  (headers as Client.MsgHdrsImpl).encode = encodeAscii;
  return headers;
}
