// Numbers the objects of one value as a serializer meets them, so that one which occurs again is written as its number.

/** Up to this many objects, searching a list is quicker than keeping a Set. */
const FEW_OBJECTS = 128;

/** Fields are declared, not defined, to keep its construction to plain stores. */
export class ObjectNumbers {
  /** The index of each is its number. */
  declare readonly objects: object[];
  /** The same objects, once there are many. */
  declare private seen: Set<object> | undefined;
  /** Their numbers, once one of many has occurred twice. */
  declare private numbers: Map<object, number> | undefined;

  constructor() {
    this.objects = [];
    this.seen = undefined;
    this.numbers = undefined;
  }

  /** The number of an object that was met before. A new one is remembered, and gives -1. */
  meet(value: object): number {
    const { objects } = this;
    const number = objects.length < FEW_OBJECTS ? objects.indexOf(value) : this.#amongMany(value);
    if (number < 0) objects.push(value);
    return number;
  }

  /** Forgets all but the first `count`. */
  truncate(count: number): void {
    for (const object of this.objects.splice(count)) {
      this.seen?.delete(object);
      this.numbers?.delete(object);
    }
    if (count < FEW_OBJECTS) this.seen = this.numbers = undefined;
  }

  #amongMany(value: object): number {
    const { objects } = this;
    if (!this.numbers && (this.seen ??= new Set(objects)).size < this.seen.add(value).size) return -1;
    this.numbers ??= new Map(objects.map((object, number) => [object, number]));
    const number = this.numbers.get(value);
    if (number === undefined) this.numbers.set(value, objects.length);
    return number ?? -1;
  }
}
