"""What the tags cost a switch."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pazz.evaluation.plot.estimates import Estimate, mean
from pazz.evaluation.plot.results import Results
from pazz.evaluation.plot.style import Picture, Table, interval_plot, legend_below, panels

PAPER_COST_PERCENT = 1.1
CONTROL_COST_PERCENT = 1


def cost_percent(pairs: pd.DataFrame, build: str = "fork") -> Estimate:
    """The mean over runs of the median pair: a pair in which the machine changed speed is wild."""
    lost = (1 - pairs[f"{build}_pps"] / pairs["unpatched_pps"]) * 100
    return mean(lost.groupby(pairs["repetition"]).median())


def throughput(results: Results) -> Iterator[Picture | Table]:
    roles, rows = results.table("overhead").groupby("role", sort=False), []
    titles = [f"{role} switch" for role, _ in roles]
    rates, rate_axes = panels(titles, 3.5, sharey=True)
    costs, cost_axes = panels(titles, 3.5, sharey=True)
    for (role, pairs), rate, cost in zip(roles, rate_axes, cost_axes, strict=True):
        sizes = dict(list(pairs.groupby("size")))
        for index, build in enumerate(("fork", "unpatched")):
            means = [mean(size[f"{build}_pps"]).times(1e-3) for size in sizes.values()]
            interval_plot(rate, list(sizes), means, build, index)
        interval_plot(cost, list(sizes), list(map(cost_percent, sizes.values())), "tagging", 0)
        if "control_pps" in pairs:
            controls = [cost_percent(size, "control") for size in sizes.values()]
            beside = [size + 25 for size in sizes]
            interval_plot(
                cost, beside, controls, f"a control that costs {CONTROL_COST_PERCENT}%", 2
            )
        cost.axhline(0, color="black", linewidth=0.8)
        label = f"the paper's {PAPER_COST_PERCENT}%"
        cost.axhline(PAPER_COST_PERCENT, color="grey", linestyle=":", label=label)
        rate.set(ylabel="thousand packets a second")
        cost.set(ylabel="throughput lost (%)")
        for axes in (rate, cost):
            axes.set(xlabel="frame size (bytes)", xticks=list(sizes))
            legend_below(axes)
        for size, of_size in (*sizes.items(), ("all", pairs)):
            row = {"role": role, "bytes": size, "pairs": len(of_size)}
            row |= {
                f"{build} (pps)": of_size[f"{build}_pps"].mean() for build in ("fork", "unpatched")
            }
            row["offered (pps)"] = of_size["fork_offered_pps"].mean()
            row |= cost_percent(of_size).columns("cost (%)")
            if "control_pps" in pairs:
                row |= cost_percent(of_size, "control").columns("control (%)")
            rows.append(row)
    rate_axes[0].set_ylim(0, 1.15 * rate_axes[0].get_ylim()[1])
    method = (
        "One saturated switch on packet sockets, beside unpatched Open vSwitch on the same core,"
        " with 95% intervals. A run's cost is that of its median turn."
    )
    yield Picture("throughput", method, rates)
    yield Picture("overhead", method, costs)
    yield Table("overhead-pairs", method, pd.DataFrame(rows))
