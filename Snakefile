"""Ingest, locate, relocate and score a catalog: `snakemake --cores 2 --configfile catalogs/demo.yaml`."""

from relocate.workflow import Workflow as Flow  # Snakemake's own Workflow lives in this namespace

flow = Flow(
    config,
    as_module=workflow.snakefile != workflow.main_snakefile,
    cores=workflow.resource_settings.cores,
)
if workflow.is_main_process:
    flow.notice_damage()

if flow.as_module:

    include: "workflows/rules/settings.smk"

else:

    workdir: flow.store.root


rule all:
    input:
        flow.goal(),


include: "workflows/rules/ingest.smk"
include: "workflows/rules/locate.smk"
include: "workflows/rules/relative.smk"
include: "workflows/rules/evaluate.smk"
include: "workflows/rules/report.smk"


if not flow.as_module:

    onstart:
        flow.start()

    onsuccess:
        flow.finish(succeeded=True)

    onerror:
        flow.finish(succeeded=False)
