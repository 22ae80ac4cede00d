rule settings:
    """Check the settings and store them. A module has no `onstart`, which does that otherwise."""
    output:
        flow.stored_settings(),
    localrule: True
    run:
        flow.start()
        flow.finish(succeeded=True)
