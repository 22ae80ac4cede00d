rule evaluate:
    """Score each method against the reference events."""
    input:
        flow.inputs("evaluate"),
    output:
        flow.outputs("evaluate"),
    log:
        flow.log("evaluate"),
    threads: 1
    resources:
        mem_mb=2000,
    shell:
        flow.command("evaluate")
