"""`opcap replay`: recompute a run from the warehouse alone, and compare every figure."""

from opcap.core.errors import InputError
from opcap_cli.context import Context
from opcap_cli.running import call, failure_of, prefect_session
from opcap_cli.text import bullets, table


def main(context: Context) -> int:
    try:
        workers = context.settings.workers
    except InputError:  # A replay needs no other setting of today's, so a mistake in them must not stop it.
        workers = _stated_workers(context)
    with prefect_session(context) as server:
        from flows.replay import replay_run

        state = call(server, replay_run, home=str(context.home.root), run=context.args.run, workers=workers)
        if not state.is_completed():
            raise failure_of(state)
        replay = state.result()
    counts = f"{replay.differing:,} of {replay.figures:,} figures"
    outcome = {
        "identical": f"replays identically: all {replay.figures:,} figures are the same.",
        "rounding": f"replays to the same figures, but for rounding in {counts}.",
        "corrected": (
            f"does NOT replay identically: {counts} differ, because of a correction since its release."
        ),
        "different": f"does NOT replay identically: {counts} differ.",
    }
    lines = [f"Run {replay.run_id} {outcome[replay.verdict]}"]
    if replay.verdict in ("corrected", "different"):
        rows = [(each.figure, each.archived, each.replayed) for each in replay.differences]
        lines += ["", *table(("Figure", "Archived", "Replayed"), rows)]
    lines += bullets("Corrections since that release", replay.corrections)
    if replay.corrections:
        lines += ["", f"Differences that no correction explains: {replay.unexplained:,}."]
    lines += bullets("Notes", replay.notes) + bullets(
        "Versions that have changed since", replay.changed_versions
    )
    context.emit(replay, lines)
    return 0 if replay.verdict in ("identical", "rounding") else 1


def _stated_workers(context: Context) -> int:
    """The number from --set, or else one: the settings that cannot be read may have set a limit."""
    stated = [
        value
        for key, _, value in (each.partition("=") for each in context.args.set)
        if key.strip() == "workers"
    ]
    return max(int(stated[-1]), 1) if stated and stated[-1].strip().isdecimal() else 1
