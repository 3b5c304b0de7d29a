# A stressed grid under every outage, where a label is dear. Only a few instances are solved.
grid: {case: case3022_goc, outages: all, soft: true}
solver: {node_limit: 0, time_limit: 60}
dataset: {sampler: varied, start: 0.7, end: 0.9, noise: 0.1, regional_spread: 0.03, instances: 20,
  label_training: false, shard_size: 5}
train: {models: [priced], batch_size: 16, market_steps: 300, market_pairs: 768}
evaluate: {descent_instances: 1, nearest_instances: 0}
