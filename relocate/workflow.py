"""The bridge to Snakemake: what the rules ask of the stage graph, and `relocate run`."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import shipped
from relocate.stages import graph, runner
from relocate.stages.preview import preview
from relocate.stages.tasks import available_cores


class Workflow:
    """A run as the Snakefile sees it. Rules work inside the output folder, so no user's path reaches a shell."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.settings = Settings().changed(config)
        if not self.settings.inputs:
            raise RelocateError("no input: name a bulletin, or give `inputs` in the settings")
        runner.check(self.settings, graph.LAST)
        self.store = runner.store_of(self.settings)
        self.threads = available_cores(self.settings)
        self._claim = ExitStack()

    def goal(self) -> list[str]:
        return [path for name in graph.plan(graph.LAST, self.settings) for path in self.outputs(name)]

    def inputs(self, stage: str) -> list[str]:
        return graph.inputs(stage, self.settings)

    def outputs(self, stage: str) -> list[str]:
        return graph.outputs(stage, self.settings)

    def log(self, stage: str) -> str:
        return runner.log_file(stage)

    def command(self, stage: str) -> str:
        python = shlex.quote(sys.executable).replace("{", "{{").replace("}", "}}")
        return f"{python} -P -m relocate job {stage} --cores {{threads}}"

    def start(self) -> None:
        self._claim.enter_context(runner.claimed(self.settings, graph.LAST))

    def finish(self, *, succeeded: bool) -> None:
        with self._claim:
            if succeeded:
                runner.discard_stale(self.store)


def run(settings: Settings, *, dry_run: bool = False) -> None:
    """Bring the output folder up to date, or say what that would take."""
    workflow = Workflow(settings.model_dump())
    workflow.goal()  # a missing file is refused here, in our own words
    if dry_run:
        print("\n".join(preview(settings)))
        return
    from relocate.running.executor import execute

    with runner.claimed(settings, graph.LAST):
        execute(shipped("Snakefile"), settings.model_dump(mode="json"), workflow.threads)
