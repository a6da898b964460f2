# What every profile starts from. docs/configuration.md explains the keys.
seed: 1
routes: stanford
plugins: []
topologies: {}
experiments: {}

traffic:
  production: {rate: 1000000}  # Rates are the paper's, in packets a second.
  fuzz: {rate: 1000}
  literal_rates: false
  edges: auto
  max_loss: 0.01
  # Seconds at the paper's rates, for each unit of N in 1/N sampling.
  time_limit: {production: 0.012, fuzz: 3}

# The paper's shares of Type-p (35%) and Type-a (65%) faults. `quick` fits the latter to its times.
fault_count: 30
faults:
  match: {type: hidden-rule, share: 0.175}
  action: {type: hidden-detour, share: 0.175}
  sweep: {type: uncovered-prefix, share: 0.325, area: sweep, length: 24}
  residual: {type: uncovered-prefix, share: 0.325, area: residual, length: 8}
