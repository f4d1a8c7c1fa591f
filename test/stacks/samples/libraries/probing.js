// Hands a proxy, a pool and a service client to libraries that look at what they are given. A made-up function that one
// of them called would end the process with an unhandled rejection.
import 'reflect-metadata';
import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { asFunction, createContainer } from 'awilix';
import { expect } from 'chai';
import Fastify from 'fastify';
import { Agent, runNameServer } from 'threadtroupe';
import winston from 'winston';

class Adder extends Agent {
  onInit() {
    this.exportMethod('add');
  }

  add(a, b) {
    return a + b;
  }
}

const libraries = {
  async nest(value) {
    class Root {}
    Module({ providers: [{ provide: 'made', useFactory: async () => value }] })(Root);
    const app = await NestFactory.createApplicationContext(Root, { logger: false, abortOnError: false });
    const found = app.get('made');
    await app.close();
    return found;
  },
  async fastify(value) {
    const app = await Fastify().decorate('adder', value).ready();
    await app.close();
    return app.adder;
  },
  async awilix(value) {
    const container = createContainer().register({ adder: asFunction(() => value).singleton() });
    const found = container.resolve('adder');
    await container.dispose();
    return found;
  },
  chai(value) {
    expect({ value }).to.deep.equal({ value });
    assert.throws(() => expect(value).to.equal(1), { name: 'AssertionError' });
    return value;
  },
  pino(value) {
    const stream = new PassThrough();
    const { log } = Fastify({ logger: { stream } });
    log.info(value);
    log.info({ value });
    assert.match(String(stream.read()), /^(?!.*"re[qs]").*\n.*"value":"\[(Proxy|Service)/);
    return value;
  },
  winston(value) {
    const stream = new PassThrough();
    winston.createLogger({ transports: new winston.transports.Stream({ stream }) }).info('given', { value });
    assert.match(String(stream.read()), /"value":"\[(Proxy|Service)/);
    return value;
  },
};

const ns = await runNameServer();
const stubs = [await ns.runAgent('adder', { base: Adder }), await ns.runPool('adders', { base: Adder, size: 1 })];
stubs.push(ns.service('adder'));
const sums = {};
for (const [name, handOver] of Object.entries(libraries)) {
  sums[name] = [];
  for (const stub of stubs) sums[name].push(await (await handOver(stub)).add(1, 2));
}
await ns.shutdown();
console.log(JSON.stringify(sums));
