import { measure } from './measure';

test('classes in CommonJS TypeScript start and answer', async () => {
  expect(await measure()).toStrictEqual(['2 m!', '2 m!', '.ts']);
});
