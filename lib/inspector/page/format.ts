// Figures as short text. A figure that is absent is a dash.
type Figure = number | null | undefined;

const digits = (value: number): string => String(Number(value.toPrecision(value < 1 ? 2 : 3)));

/** `units` are the sizes and their suffixes, largest first. */
function scaled(units: [number, string][]): (value: Figure) => string {
  return (value) => {
    if (value === null || value === undefined) return '–';
    if (value === 0) return '0';
    const [size, suffix] = units.find(([size]) => value >= size * 0.9995) ?? units.at(-1)!;
    return digits(value / size) + suffix;
  };
}

export const count = scaled([
  [1e9, 'G'],
  [1e6, 'M'],
  [1e3, 'k'],
  [1, ''],
]);

export const bytes = scaled([
  [1e9, ' GB'],
  [1e6, ' MB'],
  [1e3, ' kB'],
  [1, ' B'],
]);

export const duration = scaled([
  [86_400_000, ' d'],
  [3_600_000, ' h'],
  [60_000, ' min'],
  [1000, ' s'],
  [1, ' ms'],
  [0.001, ' µs'],
]);

export const plural = (number: number, noun: string): string => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

export const clockTime = (time: number): string => new Date(time).toLocaleTimeString(undefined, { hourCycle: 'h23' });

export function shortened(text: string, length: number): string {
  const characters = [...text];
  return characters.length > length ? `${characters.slice(0, length - 1).join('')}…` : text;
}
