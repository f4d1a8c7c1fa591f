import { isMain, runNameServer } from 'threadtroupe';
import { Ruler } from './ruler';

export async function measure(): Promise<string[]> {
  const ns = await runNameServer();
  try {
    const rulers = await Promise.all([
      ns.runAgent('imported', { base: Ruler }),
      ns.runAgent<Ruler>('named', { base: { module: './ruler.ts', export: 'Ruler' } }),
    ]);
    const inline = rulers[0].executeFunction(async (name: string) => (await import('node:path')).extname(name), 'a.ts');
    return await Promise.all([...rulers.map((ruler) => ruler.measure(2)), inline]);
  } finally {
    await ns.shutdown();
  }
}

if (isMain(module)) void measure().then((results) => console.log(results.join()));
