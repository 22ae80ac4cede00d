"""Run the Snakefile with an executor that does each job in this process, so that imports and kernels are paid once.

Any other executor, such as Snakemake's own or Slurm's, runs the rule's shell command, which calls the same function.
"""

from __future__ import annotations

import logging
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path
from typing import Any

from snakemake.api import SnakemakeApi
from snakemake.exceptions import RuleException, WorkflowError
from snakemake.logging import logger
from snakemake.scheduling import greedy
from snakemake.settings import types as options
from snakemake_interface_common.exceptions import ApiError
from snakemake_interface_executor_plugins.executors.base import AbstractExecutor, SubmittedJobInfo
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry
from snakemake_interface_executor_plugins.settings import CommonSettings, SharedFSUsage

from relocate.catalog.store import Store
from relocate.errors import RelocateError
from relocate.running import runner

_NAME = "relocate"

#: Snakemake finds a plugin's parts by their names: this and `Executor`.
common_settings = CommonSettings(non_local_exec=False, implies_no_shared_fs=False, job_deploy_sources=False)


class _Interrupted(BaseException):
    """Carries Ctrl-C past the scheduler, which would report it as a failed job."""


#: Python drops an exception that is raised inside a finaliser, so each job also looks whether Ctrl-C came.
_interrupted = threading.Event()


def _interrupt(*_: object) -> None:
    _interrupted.set()
    raise _Interrupted


@contextmanager
def _handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    """A signal that is ignored stays so, and only the main thread can set a handler."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread() and signal.getsignal(number) != signal.SIG_IGN:
            stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


class Executor(AbstractExecutor):
    """One job at a time, in the scheduler's own thread. A job's error ends the run, and reaches the caller as it is."""

    def run_job(self, job: Any) -> None:
        if _interrupted.is_set():
            raise _Interrupted
        self.report_job_submission(submitted := SubmittedJobInfo(job))
        if job.output:
            with _handling(signal.SIGTERM, signal.SIG_DFL):  # the scheduler's handler would wait for the stage's end
                runner.run_job(Store(Path.cwd()), job.name, job.threads)
        self.report_job_success(submitted)

    def _nothing_is_pending(self, job: Any = None) -> None:
        """A job has ended by the time that `run_job` returns."""

    shutdown = cancel = handle_job_success = handle_job_error = _nothing_is_pending


def execute(snakefile: Path, config: Mapping[str, Any], cores: int) -> None:
    """The caller holds the store, so the Snakefile's hooks are not run. No profile or home folder is used."""
    ExecutorPluginRegistry().register_plugin(_NAME, sys.modules[__name__])
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        SnakemakeApi(options.OutputSettings(quiet={options.Quietness.ALL})) as api,
        _errors_passed_on(),
    ):
        workflow = api.workflow(
            options.ResourceSettings(cores=cores),
            options.ConfigSettings(config=dict(config)),
            options.StorageSettings(shared_fs_usage=SharedFSUsage.all() - {SharedFSUsage.SOURCE_CACHE}),
            snakefile=snakefile,
        )
        dag = workflow.dag(options.DAGSettings(rerun_triggers={options.RerunTrigger.MTIME}))
        dag.execute_workflow(
            _NAME,
            # The store has a lock that no crash leaves behind, and writes its markers last.
            execution_settings=options.ExecutionSettings(
                no_hooks=True, lock=False, ignore_incomplete=True, keep_metadata=False
            ),
            scheduling_settings=options.SchedulingSettings(scheduler="greedy"),
            scheduler_settings=greedy.SchedulerSettings(),
        )


class _Errors(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def _errors_passed_on() -> Iterator[None]:
    """Snakemake is kept quiet. It logs some of its errors, and raises others."""
    logger.addHandler(logged := _Errors())
    try:
        with _handling(signal.SIGINT, _interrupt):
            yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    except (WorkflowError, RuleException, ApiError) as error:
        raise RelocateError("Snakemake stopped: " + "\n".join([*logged.messages, str(error)])) from error
    finally:
        _interrupted.clear()
        logger.removeHandler(logged)
