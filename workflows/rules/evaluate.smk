rule magnitudes:
    """Compute each event's magnitudes at its best origin."""
    input:
        flow.inputs("magnitudes"),
    output:
        flow.outputs("magnitudes"),
    log:
        flow.log("magnitudes"),
    threads: 1
    resources:
        mem_mb=2000,
    shell:
        flow.command("magnitudes")


rule structure:
    """Find each cluster's planes, migration and b-value."""
    input:
        flow.inputs("structure"),
    output:
        flow.outputs("structure"),
    log:
        flow.log("structure"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 500 * threads,
    shell:
        flow.command("structure")


rule stability:
    """Locate again with another model and solver."""
    input:
        flow.inputs("stability"),
    output:
        flow.outputs("stability"),
    log:
        flow.log("stability"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("stability")


rule montecarlo:
    """Relocate each event many times, with noise on its picks."""
    input:
        flow.inputs("montecarlo"),
    output:
        flow.outputs("montecarlo"),
    log:
        flow.log("montecarlo"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("montecarlo")


rule split_half:
    """Run every method on two halves of the stations, and compare the answers."""
    input:
        flow.inputs("split_half"),
    output:
        flow.outputs("split_half"),
    log:
        flow.log("split_half"),
    threads: flow.threads
    resources:
        mem_mb=lambda wildcards, threads: 1000 + 1000 * threads,
    shell:
        flow.command("split_half")


rule evaluate:
    """Score each method against the reference events."""
    input:
        flow.inputs("evaluate"),
    output:
        flow.outputs("evaluate"),
    log:
        flow.log("evaluate"),
    threads: flow.threads
    resources:
        mem_mb=2000,
    shell:
        flow.command("evaluate")
