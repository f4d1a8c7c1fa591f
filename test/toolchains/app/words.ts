export interface Greeting {
  text: string;
  count: number;
}

export function greet(name: string): string {
  return `Hello, ${name}!`;
}
