module.exports = (options) => ({
  ...options,
  entry: { main: options.entry, agents: './src/agents.ts' },
  output: { filename: '[name].js', library: { type: 'commonjs2' } },
});
