rule tables:
    """Build the model's travel-time tables, unless the user's cache has them."""
    input:
        flow.inputs("tables"),
    output:
        flow.outputs("tables"),
    log:
        flow.log("tables"),
    threads: 1
    resources:
        mem_mb=1000,
    shell:
        flow.command("tables")


rule locate:
    """Locate each event on its own."""
    input:
        flow.inputs("locate"),
    output:
        flow.outputs("locate"),
    log:
        flow.log("locate"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("locate")
