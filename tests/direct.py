"""Runs in a home without Prefect: the product's intake, gates, archive and reports, in this process."""

from threadpoolctl import threadpool_limits

from flows import signing
from flows.intake import run_steps
from flows.overriding import keep_files, losses_of, settings_of
from opcap.assessment.direct import DirectRunner
from opcap.assessment.document import run_document
from opcap.assessment.history import Provenance
from opcap.assessment.pipeline import follow
from opcap.assessment.replay import compare_replay, replayed
from opcap.assessment.run import Run, new_run_id
from opcap.config.loading import load_settings
from opcap.core.errors import GateStopped, OpcapError
from opcap.core.parallel import in_sequence
from warehouse import deciding, pending, reports
from warehouse.archive import Archive


class _WithGreatExpectations(DirectRunner):
    def check(self, gate, suites):
        from expectations.suites import run_gate

        return run_gate(gate, suites)


def run_gated(home, *files, **options):
    """`run_directly`, with the gates in Great Expectations. Otherwise only a team's own suite needs that."""
    return run_directly(home, *files, runner=_WithGreatExpectations, **options)


def run_directly(
    home, *files, origin=None, ticket=None, by=None, studies=None, has_report=True, runner=None, **overrides
):
    """The archived document. `overrides` are settings; `studies=[]` leaves the entity's figures alone."""
    origin = origin or ("run" if files or overrides else "monthly")
    run = Run(
        new_run_id(),
        origin,
        load_settings(home, overrides=overrides),
        ticket,
        wanted=None if studies is None else frozenset(studies),
        provenance=Provenance(started_by=by),
    )
    return _archived(home, run, files, has_report, runner)


def override_directly(home, run_id, by="Ana", studies=None, has_report=True):
    archive = Archive(home)
    stopped = archive.find(run_id)
    decision = deciding.override(archive, run_id, by, "It is right", new_run_id())
    (files, _), settings = losses_of(archive, stopped), settings_of(archive, stopped)
    signing.record(home, archive.ledger(), decision)
    wanted = None if studies is None else frozenset(studies)
    run = Run(
        decision.rerun_id, stopped.origin, settings, wanted=wanted, provenance=Provenance(started_by=by)
    )
    return _archived(home, run, files, has_report)


def _archived(home, run, files, has_report, runner=None):
    runner = runner or (_WithGreatExpectations if run.settings.expectations else DirectRunner)
    archive = Archive(home)
    with threadpool_limits(1):
        run, error = follow(run, run_steps(archive, run, runner(in_sequence), files))
    if not isinstance(error, OpcapError | None):
        raise error
    status = "stopped" if isinstance(error, GateStopped) else "failed" if error else "completed"
    document = run_document(run, status, str(error) if error else None)
    if status == "stopped":
        keep_files(home, run.run_id, files)
    pending.stage_run(home, run, document)
    archive.flush(0)
    if has_report:
        reports.write_report(archive, document)
        assert reports.refresh_reports(archive, archive.ledger()) == []
    return document


def replay_directly(home, run_id):
    archive = Archive(home)
    original = archive.completed(run_id)
    before = original.document["details"]["previous_run_id"]
    runner = _WithGreatExpectations if original.settings.expectations else DirectRunner
    with threadpool_limits(1):
        again = replayed(original, before and archive.completed(before), runner(in_sequence))
    return compare_replay(original.document, run_document(again, "completed"), {}, {})
