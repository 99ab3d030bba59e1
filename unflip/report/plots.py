"""The report's plots, as SVG."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..config.units import fit_of
from .die import draw_die
from .state_diagram import StateDiagram
from .svg import BLUE, GREY, ORANGE, as_svg, literal, shortened

Data = dict[str, Any]

# One or two values read better in a table, and a line through two points shows nothing.
_FEWEST_POINTS = 3
_MOST_SITES = 12
_HEIGHT = 3.0
_MARKERS = "osD^v<>PX*hp" * 4
_OUTCOME_COLOURS = {
    "failed": "#b3261e",
    "latent": "#f0b24a",
    "detected": BLUE,
    "masked": "#dfe3e8",
}


def draw(run: Data, exploration: Data | None, diagram: StateDiagram | None) -> dict[str, str]:
    """Each plot that the data has enough points for, by name."""
    variants = exploration["candidates"] if exploration else run["variants"]
    finite = [variant for variant in variants if variant["mttf"]]
    chosen = (exploration["recommended"] or {}).get("name") if exploration else variants[-1]["name"]
    figures = draw_bits(exploration or run)

    def add(name: str, plot: Callable[[Axes], None], height: float = _HEIGHT) -> None:
        figures[name] = as_svg(name, plot, height)

    if diagram:
        width, height = diagram.size
        figures["states"] = as_svg("states", diagram.draw, height, width)
    elif codes := run["hardened"]["state_codes"]:
        add("states", lambda axes: _matrix(axes, codes, run["transitions"]), 6.0)
    if run["injection"].get("curve"):
        add("survival", lambda axes: _curves(axes, run["injection"], survival=True))
    if run["latency"]:
        add("latency", lambda axes: _curves(axes, run["latency"], survival=False))
    if any(len(_points(variant)) >= _FEWEST_POINTS for variant in finite):
        add("rates", lambda axes: _rates(axes, finite, chosen))
    if len(finite) >= _FEWEST_POINTS and exploration and "ranking" in exploration:
        clock = run["prediction"].get("clock_hz")
        add("trade_off", lambda axes: _trade_off(axes, finite, chosen, clock))
    elif len(finite) >= _FEWEST_POINTS:
        add("area", lambda axes: _area(axes, finite, chosen))
    shares = weakest(run)
    if len(shares) >= _FEWEST_POINTS:
        add("sites", lambda axes: _sites(axes, shares), 0.7 + 0.22 * len(shares))
    return figures


def weakest(run: Data) -> dict[str, float]:
    """The sites with the largest shares of the failure rate."""
    shares = run["prediction"].get("shares") or {}
    return {name: shares[name] for name in list(shares)[:_MOST_SITES] if shares[name]}


def draw_bits(data: Data) -> dict[str, str]:
    """The picture of the die, if the data has one."""
    if "die" not in data:
        return {}
    return {"die": as_svg("die", lambda axes: draw_die(axes, data["die"]), 5.2)}


def draw_timeline(upsets: Data, name: str) -> dict[str, str]:
    if len(upsets["timeline"]) < _FEWEST_POINTS:
        return {}
    return {"timeline": as_svg(name, lambda axes: _timeline(axes, upsets["timeline"]), _HEIGHT)}


def _timeline(axes: Axes, periods: list[Data]) -> None:
    edges = [period["first"] - 0.5 for period in periods] + [periods[-1]["last"] + 0.5]
    below = np.zeros(len(periods))
    for outcome, colour in _OUTCOME_COLOURS.items():
        above = below + [100 * period["shares"].get(outcome, 0) for period in periods]
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=outcome)
        below = above
    axes.set(xlabel="Cycle of the upset", ylabel="Upsets, %", ylim=(0, 100))
    axes.set_xlim(edges[0], edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)


def _matrix(axes: Axes, codes: dict[str, str], transitions: list[list[str]]) -> None:
    """Too many states for arrows: a dot for each transition."""
    number = {name: index for index, name in enumerate(codes)}
    rows, columns = zip(
        *((number[source], number[target]) for source, target in transitions), strict=True
    )
    axes.scatter(
        columns, rows, s=max(2.0, 60_000 / len(codes) ** 2), marker="s", color=BLUE, linewidths=0
    )
    axes.set(
        xlabel="Next state, by its number in the table of codes",
        ylabel="Present state",
        aspect="equal",
    )
    axes.invert_yaxis()


def _curves(axes: Axes, injection: Data, survival: bool) -> None:
    curve = injection["curve"]
    cycles, measured, low, high = (
        np.array([0, *curve[key]]) for key in ("cycles", "measured", "low", "high")
    )
    last = (
        min(int(np.searchsorted(measured, 0.998 * measured[-1])) + 2, len(cycles))
        if measured[-1]
        else len(cycles)
    )

    def shown(values: Any) -> Any:
        return np.clip(1 - values if survival else values, 0, 1)[:last]

    steps: Any = "post" if cycles[last - 1] < 80 else None
    band = shown(measured - curve["band"]), shown(measured + curve["band"])
    style = "steps-post" if steps else "default"
    axes.fill_between(
        cycles[:last],
        *band,
        step=steps,
        color=BLUE,
        alpha=0.18,
        linewidth=0,
        label="Confidence band",
    )
    axes.plot(
        cycles[:last],
        shown(measured),
        color=BLUE,
        drawstyle=style,
        label=f"Measured, {injection['trials']:,} trials on {injection['sim']}",
    )
    axes.fill_between(
        cycles[:last], shown(low), shown(high), step=steps, color=ORANGE, alpha=0.3, linewidth=0
    )
    axes.plot(
        cycles[:last],
        shown((low + high) / 2),
        color=ORANGE,
        drawstyle=style,
        linestyle="--",
        label=f"Predicted ({injection['method']})",
    )
    axes.set(
        xlabel="Cycles",
        ylabel="Fraction of trials with no failure yet"
        if survival
        else "Fraction of trials with a wrong output",
        ylim=(-0.02, 1.04),
    )
    axes.set_xlim(left=0)
    axes.legend()


def _points(variant: Data) -> list[tuple[float, float]]:
    return [(rate, mean) for rate, mean in variant["curve"] if mean]


def _rates(axes: Axes, variants: list[Data], chosen: str | None) -> None:
    for variant, marker in zip(variants, _MARKERS, strict=False):
        rates, means = zip(*_points(variant), strict=True)
        axes.loglog(
            rates,
            means,
            marker=marker,
            markersize=4,
            linewidth=2.2 if variant["name"] == chosen else 1,
            label=variant["name"],
        )
    axes.set(
        xlabel="Fault rate per cycle, for each flip-flop or gate",
        ylabel="Mean time to failure, cycles",
    )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def _least(variant: Data) -> float:
    return float(variant.get("mttf_bounds", [variant["mttf"]])[0])


def _area(axes: Axes, variants: list[Data], chosen: str | None) -> None:
    key, unit = ("luts", "LUTs") if "luts" in variants[0] else ("gates", "Gates")
    if any(variant.get("block_rams") for variant in variants):
        key, unit = "size", "LUTs, with block RAMs counted by their share of the device"
    front = [(variant[key], _least(variant)) for variant in variants if variant.get("pareto")]
    if len(front) > 1:
        axes.step(
            *zip(*front, strict=True),
            where="post",
            color=GREY,
            linewidth=0.8,
            label="Pareto front",
        )
    for variant, marker in zip(variants, _MARKERS, strict=False):
        picked = variant["name"] == chosen
        if bounds := variant.get("mttf_bounds"):
            axes.vlines(variant[key], bounds[0], bounds[1] or variant["mttf"], GREY, linewidth=1)
        axes.scatter(
            variant[key],
            variant["mttf"],
            marker=marker,
            s=90 if picked else 35,
            edgecolors="black" if picked else "none",
            zorder=3,
            label=variant["name"],
        )
    axes.set(yscale="log", xlabel=unit, ylabel="Mean time to failure, cycles")
    axes.margins(0.1)
    axes.set_xlim(left=0)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def _trade_off(axes: Axes, candidates: list[Data], chosen: str | None, clock: float | None) -> None:
    """The candidates that protect only some registers are joined, from none to all."""

    def rate(mean: float) -> float:
        return fit_of(mean, clock) if clock else 1 / mean

    steps = [own for own in candidates if "register" in own["options"]]
    schemes = [{"scheme": "none"}, *({"scheme": own["scheme"], "t": own["t"]} for own in steps)]
    steps = [own for own in candidates if own in steps or own["options"] in schemes]
    steps.sort(key=lambda own: own["flip_flops"])
    axes.plot(
        [own["luts"] for own in steps], [rate(own["mttf"]) for own in steps], color=GREY, lw=0.8
    )
    for candidate, marker in zip(candidates, _MARKERS, strict=False):
        luts = candidate["luts"]
        value = rate(candidate["mttf"])
        picked = candidate["name"] == chosen
        axes.plot([luts] * 2, [value, rate(_least(candidate))], "-_", color=GREY, lw=1, zorder=2)
        axes.scatter(
            luts,
            value,
            marker=marker,
            s=90 if picked else 35,
            edgecolors="black" if picked else "none",
            zorder=3,
            label=literal(shortened(candidate["name"], 40)),
        )
    unit = "FIT" if clock else "per cycle"
    axes.set(xlabel="LUTs", ylabel=f"Failure rate, {unit}")
    axes.margins(0.1)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def _sites(axes: Axes, shares: dict[str, float]) -> None:
    names = list(shares)[::-1]
    bars = axes.barh(
        range(len(names)), [100 * shares[name] for name in names], color=BLUE, height=0.6
    )
    axes.set_yticks(
        range(len(names)), [literal(shortened(name, 36)) for name in names], family="monospace"
    )
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.set(xlabel="Share of the failure rate, %")
    axes.grid(axis="y", visible=False)
