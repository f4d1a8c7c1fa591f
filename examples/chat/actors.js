// An actor for each room and for each user. Each is made when it is first called, and has its state to itself.
import { Actor } from 'threadtroupe';

const KEPT_MESSAGES = 100;
const MESSAGES_PER_WINDOW = 5;

/** A rate limiter. Its turns run one at a time, so requests that come together cannot slip past the count. */
export class User extends Actor {
  static module = import.meta.url;
  state = { sent: 0 };
  window = '10s';

  /** Resolves to the message's number in its room, or to nothing if the user has said too much. */
  say(room, text) {
    if (this.state.sent >= MESSAGES_PER_WINDOW) return undefined;
    if (this.state.sent++ === 0) this.ctx.remind('window', { after: this.window }, 'forget');
    return this.ctx.actors('room').get(room).post(this.key, text);
  }

  /** The next call gets a new instance, which counts from 0. Until then the user takes no memory. */
  forget() {
    this.ctx.deactivate();
  }
}

export class Room extends Actor {
  static module = import.meta.url;
  state = { posted: 0, messages: [] };

  post(user, text) {
    const { messages } = this.state;
    messages.push({ number: ++this.state.posted, user, text });
    if (messages.length > KEPT_MESSAGES) messages.shift();
    return this.state.posted;
  }

  messagesAfter(number) {
    return this.state.messages.filter((message) => message.number > number);
  }
}
