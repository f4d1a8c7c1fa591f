// A module that the agent's module imports, so that its thread has to resolve a TypeScript import.
export interface Greeting {
  text: string;
  count: number;
}

export function greet(name: string): string {
  return `Hello, ${name}!`;
}
