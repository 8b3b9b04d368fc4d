"""A picture of a solve's convergence."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from lsopt.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SPIKE = 10.0  # an objective this many times further off than the usual ones runs off the picture
HIGHEST_RESIDUAL = 1e12


def plot_convergence(results: Any, path: str | os.PathLike[str] | None = None) -> "Figure":
    """The objective and the residuals by iteration, as a Matplotlib figure; saved if `path` is
    given.
    """
    try:
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator
    except ImportError:
        raise ImportError("plot_convergence needs Matplotlib: install lsopt's plot extra") from None
    report = results.report
    if not report.history:
        raise ValueError(f"this solve has no iterations to plot: {report.message}")
    columns = dict(zip(report.history[0]._fields, np.array(report.history).T, strict=True))
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, 1, sharex=True)
    style: dict[str, Any] = {"marker": "." if len(report.history) <= 100 else None}
    top.plot(columns["iteration"], columns["objective"], color="black", **style)
    top.set(
        ylabel="objective",
        title=f"{report.method}: {report.status.name} after {report.iterations} iterations",
    )
    for name in report.residuals._fields:
        if columns[name].any():
            bottom.semilogy(
                columns["iteration"],
                np.clip(columns[name], 1e-16, 10 * HIGHEST_RESIDUAL),
                label=name,
                **style,
            )
    bottom.axhline(report.tol, color="grey", linestyle="--", label="tol")
    for k, iteration in enumerate(report.restarts):
        top.axvline(iteration, color="grey", linestyle=":")
        bottom.axvline(iteration, color="grey", linestyle=":", label=None if k else "retry")
    _leave_out_spikes(top, columns["objective"], report.objective)
    bottom.set_ylim(top=min(bottom.get_ylim()[1], HIGHEST_RESIDUAL))
    bottom.set(xlabel="iteration", ylabel="relative residual")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    bottom.legend()
    for axes in (top, bottom):
        axes.grid(alpha=0.3)
    if path is not None:
        figure.savefig(path, dpi=120)
    return figure


def _leave_out_spikes(axes: "Axes", values: Floats, returned: float) -> None:
    """Keep the first, the returned and the middle values in view, and whatever is near them."""
    values = values[np.isfinite(values)]
    if not len(values):
        return
    kept = [values[0], np.nan_to_num(returned, nan=values[-1]), np.median(values)]
    reach = SPIKE * (np.ptp(kept) or abs(kept[0]) or 1.0)
    near = values[np.abs(values - kept[1]) <= reach]
    if 0 < len(near) < len(values):
        margin = 0.05 * (np.ptp(near) or reach)
        axes.set_ylim(near.min() - margin, near.max() + margin)
