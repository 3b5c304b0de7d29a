# Loads, Pmax, offers and commitment vary. Overloads and shortfall have a price.
grid: {case: case118_ieee, gamma: 0.1, soft: true}
solver: {node_limit: 0}
dataset: {sampler: varied, start: 0.7, end: 0.9, noise: 0.1, regional_spread: 0.03, instances: 1000}
train: {models: [baseline, ccga, projected, priced], steps: 1500, rounds: 2, batch_size: 32,
  market_steps: 400, market_pairs: 96, market_layers: 16, market_penalty: 100}
evaluate: {instances: 100, exact_instances: 30, nearest_instances: 0, exact_time_limit: 10, shard_size: 50}
