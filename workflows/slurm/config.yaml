# Runs each stage as a Slurm job. Needs the `slurm` extra; see docs/scale.md.
executor: slurm
jobs: 4
cores: 16
latency-wait: 60
default-resources:
  runtime: 240
# The store keeps its own lock, and writes each stage's marker last.
nolock: true
ignore-incomplete: true
rerun-triggers: [mtime]
