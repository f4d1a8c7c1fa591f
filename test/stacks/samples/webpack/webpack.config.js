module.exports = {
  mode: 'production',
  target: 'node',
  entry: { main: './src/main.mjs', agents: './src/agents.mjs' },
  output: { library: { type: 'commonjs2' } },
};
