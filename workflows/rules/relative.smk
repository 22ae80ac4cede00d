rule clusters:
    """Split the catalog into compact clusters."""
    input:
        flow.inputs("clusters"),
    output:
        flow.outputs("clusters"),
    log:
        flow.log("clusters"),
    threads: 1
    resources:
        mem_mb=2000,
    shell:
        flow.command("clusters")


rule master:
    """Relocate each cluster against its master event."""
    input:
        flow.inputs("master"),
    output:
        flow.outputs("master"),
    log:
        flow.log("master"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("master")


rule earth:
    """Learn each region's velocities and station terms."""
    input:
        flow.inputs("earth"),
    output:
        flow.outputs("earth"),
    log:
        flow.log("earth"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("earth")


rule jhd:
    """Locate each region's events with what was learned."""
    input:
        flow.inputs("jhd"),
    output:
        flow.outputs("jhd"),
    log:
        flow.log("jhd"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("jhd")


rule signs:
    """Check the sign of the differential times."""
    input:
        flow.inputs("signs"),
    output:
        flow.outputs("signs"),
    log:
        flow.log("signs"),
    threads: 1
    resources:
        mem_mb=2000,
    shell:
        flow.command("signs")


rule correlate:
    """Measure differential times from the waveforms."""
    input:
        flow.inputs("correlate"),
    output:
        flow.outputs("correlate"),
    log:
        flow.log("correlate"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("correlate")


rule dd:
    """Relocate each region by double differences."""
    input:
        flow.inputs("dd"),
    output:
        flow.outputs("dd"),
    log:
        flow.log("dd"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("dd")
