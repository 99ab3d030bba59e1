"""The report's plots, as SVG."""

import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from ..config.units import fit_of
from ..hdl.host.markup import legible
from .die import draw_die

Data = dict[str, Any]

_MAX_DRAWN_STATES = 24
_BLUE, _ORANGE, _GREY = "#1b5e9e", "#d1620f", "#666666"
_OUTCOME_COLOURS = {
    "failed": "#b3261e",
    "latent": "#f0b24a",
    "detected": _BLUE,
    "masked": "#dfe3e8",
}
_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "legend.frameon": False,
}


def draw(run: Data, exploration: Data | None) -> dict[str, str]:
    """Each plot that the data has something for, by name."""
    variants = exploration["candidates"] if exploration else run["variants"]
    finite = [variant for variant in variants if variant["mttf"]]
    chosen = (exploration["recommended"] or {}).get("name") if exploration else variants[-1]["name"]
    plots: dict[str, Callable[[Axes], None]] = {}
    if codes := run["hardened"]["state_codes"]:
        diagram = _ring if len(codes) <= _MAX_DRAWN_STATES else _matrix
        plots["states"] = lambda axes: diagram(axes, codes, run["transitions"])
    if run["injection"].get("curve"):
        plots["survival"] = lambda axes: _curves(axes, run["injection"], survival=True)
    if run["latency"]:
        plots["latency"] = lambda axes: _curves(axes, run["latency"], survival=False)
    if finite:
        if any(len(variant["curve"]) > 1 for variant in finite):
            plots["rates"] = lambda axes: _rates(axes, finite, chosen)
        plots["area"] = lambda axes: _area(axes, finite, chosen)
    if finite and exploration and "ranking" in exploration:
        clock = run["prediction"].get("clock_hz")
        plots["trade_off"] = lambda axes: _trade_off(axes, finite, chosen, clock)
        del plots["area"]
    if any((run["prediction"].get("shares") or {}).values()):
        plots["sites"] = lambda axes: _sites(axes, run["prediction"]["shares"])
    return draw_bits(exploration or run) | {
        name: _svg(name, plot, 6.0 if name == "states" and len(codes) > 4 else 3.3)
        for name, plot in plots.items()
    }


def draw_bits(data: Data) -> dict[str, str]:
    """The picture of the die, if the data has one."""
    if "die" not in data:
        return {}
    return {"die": _svg("die", lambda axes: draw_die(axes, data["die"]), 5.2)}


def draw_timeline(upsets: Data, name: str) -> str:
    return _svg(name, lambda axes: _timeline(axes, upsets["timeline"]), 3.0)


def _timeline(axes: Axes, periods: list[Data]) -> None:
    edges = [period["first"] - 0.5 for period in periods] + [periods[-1]["last"] + 0.5]
    below = np.zeros(len(periods))
    for outcome, colour in _OUTCOME_COLOURS.items():
        above = below + [100 * period["shares"].get(outcome, 0) for period in periods]
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, label=outcome)
        below = above
    axes.set(xlabel="Cycle of the upset", ylabel="Share of upsets, %", ylim=(0, 100))
    axes.set_xlim(edges[0], edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)


def _svg(name: str, plot: Callable[[Axes], None], height: float) -> str:
    # The salt keeps the ids of several plots in one page apart, and the same from run to run.
    with mpl.rc_context(_STYLE | {"svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(6.8, height), layout="constrained")
        plot(figure.subplots())
        text = io.StringIO()
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return text.getvalue()


def _short(name: str, most: int = 22) -> str:
    """A user's name as plain text, which the plotting library must not read as mathematics."""
    name = legible(name)
    return (name if len(name) <= most else name[: most - 1] + "…").replace("$", r"\$")


def _ring(axes: Axes, codes: dict[str, str], transitions: list[list[str]]) -> None:
    angles = {name: math.pi - 2 * math.pi * index / len(codes) for index, name in enumerate(codes)}
    places = {name: np.array([math.cos(angle), math.sin(angle)]) for name, angle in angles.items()}
    radius = min(0.16, 1.1 / len(codes))
    discs = {}
    for index, (name, (x, y)) in enumerate(places.items()):
        discs[name] = axes.add_patch(
            Circle((x, y), radius, facecolor=_ORANGE if index == 0 else _BLUE, zorder=3)
        )
        out = 1.06 + 2.3 * radius
        across, down = (
            "left" if x > 0.2 else "right" if x < -0.2 else "center",
            "bottom" if y > 0.9 else "top" if y < -0.9 else "center",
        )
        axes.text(
            x * out,
            y * out,
            f"{_short(name)}\n{_short(codes[name], 18)}",
            ha=across,
            va=down,
            size=8,
            family="monospace",
        )
    for source, target in transitions:
        if source == target:
            x, y = places[source] * (1 + 1.3 * radius)
            axes.add_patch(Circle((x, y), 0.8 * radius, fill=False, edgecolor=_GREY, linewidth=0.8))
            continue
        ends = tuple(places[source]), tuple(places[target])
        style: Any = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.15",
            "mutation_scale": 10,
            "color": _GREY,
            "linewidth": 0.7,
        }
        axes.add_patch(FancyArrowPatch(*ends, patchA=discs[source], patchB=discs[target], **style))
    reach = 0.5 if len(codes) <= 2 else 1.65
    axes.set(xlim=(-2.1, 2.1), ylim=(-reach, reach), aspect="equal")
    axes.set_axis_off()


def _matrix(axes: Axes, codes: dict[str, str], transitions: list[list[str]]) -> None:
    """Too many states for arrows: a dot for each transition."""
    number = {name: index for index, name in enumerate(codes)}
    rows, columns = zip(
        *((number[source], number[target]) for source, target in transitions), strict=True
    )
    axes.scatter(
        columns, rows, s=max(2.0, 60_000 / len(codes) ** 2), marker="s", color=_BLUE, linewidths=0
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
        color=_BLUE,
        alpha=0.18,
        linewidth=0,
        label="Confidence band",
    )
    axes.plot(
        cycles[:last],
        shown(measured),
        color=_BLUE,
        drawstyle=style,
        label=f"Measured, {injection['trials']:,} trials on {injection['sim']}",
    )
    axes.fill_between(
        cycles[:last], shown(low), shown(high), step=steps, color=_ORANGE, alpha=0.3, linewidth=0
    )
    axes.plot(
        cycles[:last],
        shown((low + high) / 2),
        color=_ORANGE,
        drawstyle=style,
        linestyle="--",
        label=f"Predicted ({injection['method']})",
    )
    axes.set(
        xlabel="Cycles",
        ylabel="Share of runs with no failure yet"
        if survival
        else "Share of runs in which it has shown",
        ylim=(-0.02, 1.04),
    )
    axes.set_xlim(left=0)
    axes.legend()


def _rates(axes: Axes, variants: list[Data], chosen: str | None) -> None:
    for variant, marker in zip(variants, "osD^v<>PX*hp" * 4, strict=False):
        rates, means = zip(*((rate, mean) for rate, mean in variant["curve"] if mean), strict=True)
        axes.loglog(
            rates,
            means,
            marker=marker,
            markersize=4,
            linewidth=2.2 if variant["name"] == chosen else 1,
            label=variant["name"],
        )
    axes.set(xlabel="Fault rate, per site and cycle", ylabel="Mean time to failure, cycles")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def _least(variant: Data) -> float:
    return float(variant.get("mttf_bounds", [variant["mttf"]])[0])


def _area(axes: Axes, variants: list[Data], chosen: str | None) -> None:
    key, unit = ("luts", "LUTs") if "luts" in variants[0] else ("gates", "Gates")
    if any(variant.get("block_rams") for variant in variants):
        key, unit = "size", "LUTs, with block RAMs counted by their share of the device"
    front = [(variant[key], _least(variant)) for variant in variants if variant.get("pareto")]
    if front:
        axes.step(
            *zip(*front, strict=True),
            where="post",
            color=_GREY,
            linewidth=0.8,
            label="Pareto front",
        )
    for variant, marker in zip(variants, "osD^v<>PX*hp" * 4, strict=False):
        picked = variant["name"] == chosen
        if bounds := variant.get("mttf_bounds"):
            axes.vlines(variant[key], bounds[0], bounds[1] or variant["mttf"], _GREY, linewidth=1)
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
        [own["luts"] for own in steps], [rate(own["mttf"]) for own in steps], color=_GREY, lw=0.8
    )
    for candidate, marker in zip(candidates, "osD^v<>PX*hp" * 4, strict=False):
        luts, value, picked = (
            candidate["luts"],
            rate(candidate["mttf"]),
            candidate["name"] == chosen,
        )
        axes.plot([luts] * 2, [value, rate(_least(candidate))], "-_", color=_GREY, lw=1, zorder=2)
        axes.scatter(
            luts,
            value,
            marker=marker,
            s=90 if picked else 35,
            edgecolors="black" if picked else "none",
            zorder=3,
            label=_short(candidate["name"], 40),
        )
    unit = "FIT" if clock else "per cycle"
    axes.set(xlabel="LUTs", ylabel=f"Failure rate, {unit}")
    axes.margins(0.1)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)


def _sites(axes: Axes, shares: dict[str, float]) -> None:
    names = [name for name in list(shares)[:12] if shares[name]][::-1]
    bars = axes.barh(
        range(len(names)), [100 * shares[name] for name in names], color=_BLUE, height=0.6
    )
    axes.set_yticks(range(len(names)), [_short(name, 36) for name in names], family="monospace")
    axes.bar_label(bars, fmt="%.1f", padding=3)
    axes.set(xlabel="Share of the failure rate, %")
    axes.grid(axis="y", visible=False)
