import Decimal from 'decimal.js';
import t from 'tap';
import { Pricer, TooDear } from '../fixtures/pricer.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';

t.test('a registered class is kept in attributes, arguments, results and thrown errors', async (t) => {
  const { ns, seen } = await realServer(t);
  const pricer = await ns.runAgent({ base: Pricer, attributes: { limit: new Decimal(10) } });
  t.equal((await pricer.withTax(new Decimal('1.1'))).toFixed(), '1.21');
  const error = await rejection(pricer.withTax(new Decimal(11)));
  t.ok(error instanceof TooDear && error.price.equals(11));
  t.same(seen.log, []);
});
