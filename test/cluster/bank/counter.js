// A counter whose answers say enough to check its history.
import { Actor } from 'threadtroupe';

export class Counter extends Actor {
  static module = import.meta.url;
  state = { value: 0 };
  instance = crypto.randomUUID();

  increment() {
    return { value: ++this.state.value, instance: this.instance };
  }

  read() {
    return { value: this.state.value };
  }
}
