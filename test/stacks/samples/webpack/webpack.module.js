module.exports = {
  mode: 'production',
  target: 'node',
  entry: './src/main.mjs',
  experiments: { outputModule: true },
  output: { module: true },
};
