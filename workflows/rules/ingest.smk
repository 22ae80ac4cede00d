rule ingest:
    """Read the bulletins and stations into Parquet."""
    input:
        flow.inputs("ingest"),
    output:
        flow.outputs("ingest"),
    log:
        flow.log("ingest"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("ingest")
