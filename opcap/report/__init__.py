"""Self-contained HTML reports, drawn from archived JSON."""

from opcap.report.rendering import main_plots, render_paper, render_run, render_tail

__all__ = ["main_plots", "render_paper", "render_run", "render_tail"]
