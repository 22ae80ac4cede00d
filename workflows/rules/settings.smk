rule settings:
    """Check the settings and store them. Snakemake does not run a module's `onstart`, which does that otherwise."""
    output:
        flow.stored_settings(),
    localrule: True
    run:
        flow.start()
        flow.finish(succeeded=True)
