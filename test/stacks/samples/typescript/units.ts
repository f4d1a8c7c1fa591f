export enum Unit {
  Metre = 'm',
}

export function shouted(_target: object, _key: string, method: PropertyDescriptor): void {
  const plain = method.value;
  method.value = function (...args: unknown[]) {
    return `${plain.apply(this, args)}!`;
  };
}
