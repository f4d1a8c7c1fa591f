import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Agent, type AgentProxy, type NameServer, runNameServer } from 'threadtroupe';
import type { Namer } from './agents';

class Doubler extends Agent {
  double(n: number): number {
    return n * 2;
  }
}

@Injectable()
class Report {
  constructor(
    @Inject('ns') private readonly ns: NameServer,
    @Inject('namer') private readonly namer: AgentProxy<Namer>,
    @Inject('doubler') private readonly doubler: AgentProxy<Doubler>,
  ) {}

  async text(): Promise<string> {
    return `${await this.namer.nameOf('/a/b')} ${await this.doubler.double(21)}`;
  }

  onApplicationShutdown(): Promise<unknown> {
    return this.ns.shutdown();
  }
}

const namer = { module: './agents.js', export: 'Namer' };

@Module({
  providers: [
    { provide: 'ns', useFactory: () => runNameServer() },
    { provide: 'namer', inject: ['ns'], useFactory: (ns: NameServer) => ns.runAgent<Namer>({ base: namer }) },
    { provide: 'doubler', inject: ['ns'], useFactory: (ns: NameServer) => ns.runAgent({ base: Doubler }) },
    Report,
  ],
})
class AppModule {}

async function bootstrap(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  console.log(await app.get(Report).text());
  await app.close();
}

void bootstrap();
