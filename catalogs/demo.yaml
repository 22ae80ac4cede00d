# The demo's settings, for `snakemake --cores 2 --configfile catalogs/demo.yaml` from the checkout.
inputs: [catalogs/synthetic/bulletin.isf]
stations: [catalogs/synthetic/stations.csv]
reference: catalogs/synthetic/truth.csv
methods: [single, jhd]
out: results/demo
