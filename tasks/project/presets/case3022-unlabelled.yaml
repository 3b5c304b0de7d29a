# A stressed grid under every outage, where a label is dear. Only a few instances are solved.
grid: {case: case3022_goc, outages: all, soft: true}
solver: {node_limit: 0, time_limit: 60}
dataset: {sampler: varied, start: 0.7, end: 0.9, noise: 0.1, regional_spread: 0.03, instances: 60,
  label_training: false, shard_size: 10}
train: {models: [priced], batch_size: 16, market_steps: 300, market_pairs: 1024, market_layers: 32}
evaluate: {descent_instances: 4, nearest_instances: 0, exact_time_limit: 20, shard_size: 12}
