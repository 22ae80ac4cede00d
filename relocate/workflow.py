"""The bridge to Snakemake: what the rules ask of the stage graph."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.running import graph, runner
from relocate.running.tasks import available_cores


class Workflow:
    """A run as the Snakefile sees it.

    Rules work inside the output folder, so no user's path reaches a shell. In a module they cannot, as the working
    folder is the user's: there they name the output folder from it.
    """

    def __init__(self, config: Mapping[str, Any], *, as_module: bool = False, cores: int | None = None) -> None:
        """`cores` are those that Snakemake was given. On a cluster they are not this machine's."""
        self.settings = Settings().changed(config)
        self.as_module = as_module
        if not self.settings.inputs:
            raise RelocateError(
                "no input. Give the settings, with `inputs` and `out`, as in `--configfile catalogs/demo.yaml`"
            )
        runner.check(self.settings, graph.LAST)
        self.store = runner.store_of(self.settings)
        self.threads = self.settings.cores or cores or available_cores(self.settings)
        root = self.store.root
        here = Path.cwd()
        self._folder = Path() if not as_module else root.relative_to(here) if root.is_relative_to(here) else root
        self._outputs: dict[str, list[str]] = {}
        self._claim = ExitStack()

    def goal(self) -> list[str]:
        return [path for name in graph.plan(graph.LAST, self.settings) for path in self.outputs(name)]

    def inputs(self, stage: str) -> list[Any]:
        from snakemake.io import ancient

        needed = [path for need in graph.STAGES[stage].needs(self.settings) for path in self.outputs(need)]
        return [*needed, ancient(self.stored_settings())] if self.as_module else needed

    def outputs(self, stage: str) -> list[str]:
        if stage not in self._outputs:
            self._outputs[stage] = [str(self._folder / path) for path in graph.outputs(stage, self.settings)]
        return self._outputs[stage]

    def stored_settings(self) -> str:
        return str(self._folder / graph.settings_marker(self.settings))

    def log(self, stage: str) -> str:
        return str(self._folder / runner.log_file(stage))

    def command(self, stage: str) -> str:
        words = [sys.executable, "-P", "-m", "relocate", "job", stage, f"--out={self._folder}"]
        return shlex.join(words).replace("{", "{{").replace("}", "}}") + " --cores {threads}"

    def notice_damage(self) -> None:
        """Before Snakemake decides what to run: it sees only whether files exist."""
        runner.notice_damage(self.store, self.settings)

    def start(self) -> None:
        self._claim.enter_context(runner.claimed(self.settings, graph.LAST))

    def finish(self, *, succeeded: bool) -> None:
        if succeeded:
            self._claim.close()
        else:
            self._claim.__exit__(RelocateError, RelocateError("a job has failed"), None)
