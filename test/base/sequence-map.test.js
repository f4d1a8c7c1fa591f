import fc from 'fast-check';
import t from 'tap';
import { SequenceMap } from '../../build/lib/base/sequence-map.js';

t.test('it holds what a Map would, whatever keys stay, collide or pass 32 bits', async (t) => {
  const key = fc.tuple(fc.nat(40), fc.constantFrom(0, 16, 4096, 2 ** 32)).map(([low, high]) => low + high);
  const holdsTheSame = (keys) => {
    const [map, model] = [new SequenceMap(), new Map()];
    return keys.every((each, value) => {
      const isThere = model.delete(each);
      if (map.delete(each) !== isThere) return false;
      if (!isThere) for (const holder of [map, model]) holder.set(each, value);
      const sameValues = map.values().sort().join() === [...model.values()].sort().join();
      return map.size === model.size && sameValues && keys.every((other) => map.get(other) === model.get(other));
    });
  };
  t.doesNotThrow(() =>
    fc.assert(fc.property(fc.array(key, { maxLength: 150, size: 'max' }), holdsTheSame), { seed: 1 }),
  );
});

t.test('a key that can never be set is not there, and deleting it changes nothing', async (t) => {
  const map = new SequenceMap();
  map.set(0, 'kept');
  for (const key of [-1, -16, 0.5, NaN]) t.strictSame([map.has(key), map.delete(key)], [false, false], String(key));
  t.strictSame([map.size, map.values()], [1, ['kept']]);
});

t.test('more keys than it has slots all stay', async (t) => {
  const [map, keys] = [new SequenceMap(), Array.from({ length: 100_000 }, (_, key) => key)];
  for (const key of keys) map.set(key, key);
  t.ok(keys.every((key) => map.get(key) === key && map.delete(key)));
  t.strictSame([map.size, map.values()], [0, []]);
});
