# For two cores. Every label is proven to 0.25%.
grid: {case: case118_ieee, gamma: 0.1}
dataset: {instances: 2000, start: 0.82, end: 0.88}
