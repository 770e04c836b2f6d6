# Memory and run time come from the rules. There is no `default-resources` here, since it would
# replace the account and partition that the user gives.
executor: slurm
jobs: 200
local-cores: 2
retries: 2
keep-going: true
latency-wait: 60
