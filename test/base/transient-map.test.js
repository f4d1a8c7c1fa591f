import t from 'tap';
import { TransientMap } from '../../build/lib/base/transient-map.js';

t.test('entries that stay outlast 100,000 that come and go', async (t) => {
  const [map, staying] = [new TransientMap(), []];
  for (let count = 0; count < 100_000; count++) {
    map.set(`key ${count}`, count);
    if (count % 1000 === 0) staying.push(count);
    else map.delete(`key ${count}`);
  }
  t.strictSame(map.values(), staying);
  t.strictSame([map.get('key 1000'), map.get('key 1001')], [1000, undefined]);
});
