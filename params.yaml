grid:
  # A MATPOWER, PSS/E or PyPSA case, or a PGLib name.
  case: case1354_pegase
  # A .rop file or a table of cost curves, in place of the case's.
  costs: null
  # Which units run: as `given`, `relaxed` to any output from 0, or `optimise`.
  commit: given
  # Response limit as a fraction of Pmax.
  gamma: 0.05
  # Table of generators with their own gamma.
  gamma_file: null
  # The outages to survive.
  outages: generators
  # Table or .con file; replaces `outages`.
  outage_file: null
  # How branch data becomes a DC flow.
  dc_model: matpower
  # Line limit after an outage: a column, or a multiple of rateA.
  rating: rateA
  # Makes line limits soft, at this price in $/MW (1500 is usual).
  overload_penalty: null
  # Allows unserved load, surplus and missing response, at this $/MW.
  shortfall_penalty: null
  # Allows missing response, at this $/MW; null for the shortfall's.
  response_penalty: null
  # Lets load be shed bus by bus, at this $/MWh.
  shed_price: null
  # Overloads at 1,500 and shortfall at 10,000 $/MW, unless those are set.
  soft: true
  # An outage that splits the grid loses what it cuts off, and counts.
  islanding: false
  # Enforce angle limits in the nominal state.
  angle_limits: false
  # Keep DC lines at their schedule, or not.
  dc_lines: fixed
  # Table of phase shifters whose angles are chosen, or `case` for its own.
  phase_shifters: null
  # Table or .mon file of the branches limited after outages; null for all.
  monitor: null
  # The .sub file with the subsystems that .con and .mon files name.
  subsystems: null
  # Table of limits on sums of flows.
  interfaces: null
  # Table of batteries and pumped hydro. Not for datasets.
  storage: null
  # Leave out a PyPSA network's storage units.
  without_stores: false

solver:
  # Gap to prove, as a fraction of cost.
  gap: 0.0025
  # Seconds for one instance.
  time_limit: null
  # Branch-and-bound nodes to spend on the proof once a secure dispatch is known. Unlike a time
  # limit it gives the same result on any machine. 0 keeps the LP bound.
  node_limit: 0
  # What solves the mixed-integer master: scopf's own branch and bound on a live LP, which is the
  # fastest, or the MILP solver of SCIP or HiGHS.
  backend: tree

dataset:
  # `sweep` is the paper's; `wide` adds correlated regional factors; `varied` also varies each
  # unit's Pmax, offer and commitment.
  sampler: varied
  # Table of past loads, with or without dispatches; replaces the sampler.
  history: null
  # Table of past loads by area, in place of `history`.
  area_loads: null
  # Table of the area that each name in `area_loads` stands for.
  area_names: null
  # Tables of units' Pmax in MW.
  pmax: []
  # Tables of units' Pmin in MW.
  pmin: []
  # Tables of units that are on (1) or off (0).
  commitment: []
  # Tables of units' offers in $/MWh.
  offers: []
  # Tables of branches' rateA in MW.
  ratings: []
  # Tables of branches that are closed (1) or open (0).
  branch_status: []
  # Length of every instance and of a Period, such as 5min; null goes by ids.
  interval: null
  # Time or id of the first instance to run.
  from_time: null
  # Time or id of the last one; a date includes its day.
  to_time: null
  # Instances, spread evenly from start to end.
  instances: 600
  # Lowest system load, as a share of the case's.
  start: 0.7
  # Highest system load; `auto` finds the edge of feasibility.
  end: 0.9
  # Rise in system load per instance; replaces `instances`.
  step: null
  # Half-width of uniform noise on each bus.
  noise: 0.1
  # Regions of the wide sampler.
  regions: 8
  # Standard deviation of a region's load factor.
  regional_spread: 0.03
  # The varied sampler takes up to this share off each Pmax.
  derating: 0.2
  # Half-width of the varied sampler's factor on each offer.
  offer_spread: 0.3
  # Probability that the varied sampler has a unit off.
  off_share: 0.02
  # Seed of the instances and of the split.
  seed: 1
  # Solve the training instances too. If not, only `priced` can be trained.
  label_training: true
  # `time` trains on the earliest instances and tests on the latest.
  split: random
  # Share of labels to train on.
  train_fraction: 0.67
  # Share of labels to validate on; the rest is the test split.
  validation_fraction: 0.08
  # Instances in one task and one Parquet file.
  shard_size: 50

# Your own torch modules in data/networks, for train.models to list. Such as `mine: {module:
# mine.py:Net, like: priced, options: {depth: 3}}`.
networks: {}

train:
  # The models to train: baseline, nominal, ccga, projected, priced, or a name under `networks` in
  # params.yaml. The last one listed is the one that serves.
  models: [baseline, ccga, priced]
  # Neurons in each hidden layer.
  width: 128
  # Minibatches between two multiplier updates.
  steps: 1000
  # Instances in a minibatch, over all devices.
  batch_size: 32
  # Alpha at its peak; it falls to zero over `steps`.
  learning_rate: 0.003
  # Most rounds of adding outages.
  rounds: 2
  # Jmax: multiplier updates in a round.
  dual_steps: 1
  # First step of a multiplier; later ones shrink with the violation.
  rho: 0.5
  # Epsilon: the overload after an outage that counts against it.
  tolerance_mw: 0.05
  # Beta 1: add an outage that is worst in this share of loads.
  outage_share: 0.05
  # Beta c: median relative nominal violation that allows stopping.
  nominal_tolerance: 0.015
  # Minibatches for `priced`, in all. It ignores `steps` and `rounds`.
  market_steps: 400
  # Price updates inside `priced`.
  market_layers: 24
  # Pairs of a state and a limit that `priced` has prices for.
  market_pairs: 224
  # $/MW of overload in the loss of `priced`; null for the grid's. A lower one gives a better seed
  # and a worse prediction alone.
  market_penalty: null
  # Most such pairs in the loss of `priced`, besides its own.
  loss_pairs: 4000
  # Seeds the weights and the minibatches.
  seed: 0
  # What trains the network.
  accelerator: auto
  # Processes that train together under DDP.
  devices: 1

evaluate:
  # Test instances; all get a checked prediction.
  instances: 200
  # How many of them also get the descent; null for all.
  descent_instances: 20
  # How many of them also get the cold exact solve; null for all.
  exact_instances: 20
  # How many of them also get FR-CCGA; null for all.
  nearest_instances: 5
  # The gap to which the ladder and `solve` are compared.
  prove: 0.02
  # How many test instances are in that comparison; null for all.
  ladder_instances: null
  # Also judge the models' dispatches in AC, on the descent's instances.
  ac: false
  # Tables of dispatches by instance id, to rank beside the models.
  predictions: []
  # Seconds for one exact solve.
  exact_time_limit: 10.0
  # Seconds for one recovery.
  recovery_time_limit: 5.0
  # Instances in one batch, which is a resumable piece of work.
  shard_size: 50

execution:
  # Worker processes on this machine; null for one per core.
  workers: null
  # `local` for a Dask cluster on this machine, or a scheduler's tcp:// address.
  dask: null
  # Further attempts at a shard that fails.
  retries: 2
