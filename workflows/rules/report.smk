rule report:
    """Write report.html and the main figures."""
    input:
        flow.inputs("report"),
    output:
        flow.outputs("report"),
    log:
        flow.log("report"),
    threads: 1
    resources:
        mem_mb=2000,
    shell:
        flow.command("report")
