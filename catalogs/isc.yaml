# Example settings for an ISC download: `relocate run --config catalogs/isc.yaml`.
# Paths are relative to the folder that you run in. docs/settings.md lists every setting.
inputs: [downloads/]
stations: [isc_stalist]
out: results/isc
model: ak135
methods: [single, jhd]
depth:
  prior_km: 15
clusters:
  max_radius_km: 60
