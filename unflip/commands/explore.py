"""The `explore` command: build the candidates, and recommend one."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Unpack

from ..config import options as groups
from ..flow.estimate import forecast
from ..flow.goals import Goals, Requirement, requirement_of
from ..flow.implement import route_design
from ..flow.job import HARDENING_OPTIONS, Job, start
from ..hdl.host import tools
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.host.progress import task
from ..hdl.netlist import Netlist
from ..hdl.table import FlowTable
from ..results.base import Check, Result, Table, listing, mean_text, number
from ..rtl_gen.ecc.codes import code_for
from ..rtl_gen.fsm import cascade
from ..rtl_gen.targets import boards, fpga
from .harden import verilog_of
from .predict import weakest
from .run import Run, Variant, run_job, variant

_FAIR_SHARE = 0.1
_MAX_HAMMING_ROWS = 3000
_MAX_GATES_AT_T2 = 1000
_NOT_IN_KEY = ("output", "jobs", "cluster", "sim", "trials")


@dataclass(frozen=True, kw_only=True)
class Candidate(Variant):
    """`options` are those that build it. With no requirement, `meets` is None."""

    options: dict[str, Any]
    luts: int
    logic_cells: int | None
    fits: bool
    fmax_mhz: float | None
    proved: bool
    meets: bool | None
    requirement: Requirement | None
    pareto: bool = False
    _least_mttf: float = field(repr=False)
    _most_mttf: float = field(repr=False)
    _meets_clock: bool = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Exploration(Result):
    """`run` is the whole flow on the recommended candidate, or else on the most reliable."""

    design: str
    candidates: list[Candidate]
    recommended: Candidate | None
    rule: str
    verdict: str
    limit: str | None
    skipped: dict[str, str]
    board: str
    report: Path
    run: Run = field(repr=False)

    def checks(self) -> list[Check]:
        return [
            Check("recommendation", self.recommended is not None, self.verdict),
            *self.run.checks(),
        ]

    def tables(self) -> list[Table]:
        clock = self.run.prediction.clock_hz
        rows = [
            (
                c.name,
                *map(number, (c.luts, c.logic_cells, c.flip_flops, c.fmax_mhz)),
                mean_text(c.mttf, c.mttf_bounds, clock),
                "yes" if c.proved else "NO",
                "recommended" if c == self.recommended else "Pareto" * c.pareto,
            )
            for c in self.candidates
        ]
        notes = [
            ("Result", self.verdict),
            ("Rule", self.rule),
            *(("Skipped", f"{n}: {why}") for n, why in self.skipped.items()),
        ]
        header = ("Candidate", "LUTs", "Cells", "FFs", "MHz", "MTTF", "Proved", "")
        return [
            Table(f"{self.design} under {self.run.prediction.faults}", header, rows),
            Table("", (), [*notes, ("Report", str(self.report))]),
        ]


def explore(design: Any, **options: Unpack[groups.Explore]) -> Exploration:
    """Compare the schemes, and recommend the smallest design that meets the requirement.

    `scheme` and `t` narrow the candidates; the plain design is always among them.
    """
    from ..report import write_report

    with start("explore", design, options) as job:
        goals, board = Goals.of(job), job.options.get("board", "hx8k")
        boards.board(board)
        recipes = _recipes(job)
        found: list[Candidate] = []
        skipped = {}
        with task("Building candidates") as advance:
            work = [(job.rehardened(**recipe), name, recipe) for name, recipe in recipes.items()]
            for name, outcome in zip(
                recipes, job.workers().map(_evaluate, work, len(work)), strict=True
            ):
                if isinstance(outcome, str):
                    skipped[name] = outcome
                else:
                    found.append(outcome)
                advance(len(found) + len(skipped), len(work))
        if "none" in skipped:
            raise BadInput(skipped["none"])
        candidates = [
            replace(c, pareto=c.proved and not any(_beats(o, c) for o in found)) for c in found
        ]
        candidates.sort(key=lambda c: (c.luts, c.flip_flops, -_worth(c)))
        best, rule = _recommend(candidates, bool(goals))
        shown = best or max(candidates, key=lambda c: (c.proved, _worth(c)))
        result = run_job(job.rehardened(**shown.options, sim=job.options.get("sim", "native")))
        limit = None if best else _limit(result, shown)
        outcome_ = Exploration(
            warnings=result.warnings,
            design=job.design.name,
            candidates=candidates,
            recommended=best,
            rule=rule,
            verdict=_verdict(candidates, best, shown, result, limit),
            limit=limit,
            skipped=skipped,
            board=board,
            report=result.report,
            run=replace(result, command=job.command_line()),
        )
        job.write(write_report(outcome_.to_json(), outcome_.report))
        return outcome_


def _recipes(job: Job) -> dict[str, dict[str, Any]]:
    plain = job.rehardened(scheme="none")
    netlist = plain.netlist
    recipes: dict[str, dict[str, Any]] = {}
    table = _small_table(job)
    depths = (
        [job.options["t"]]
        if "t" in job.options
        else [1, 2][: 1 + (netlist.gate_count <= _MAX_GATES_AT_T2)]
    )
    for t in depths:
        tail = f", t = {t}" * (t > 1)
        for scheme in ("correct", "local", "tmr"):
            recipes[f"{scheme}{tail}"] = {"scheme": scheme, "t": t}
        if isinstance(job.source, FlowTable):
            count, distance = len(job.source.states), 2 * t + 1
            if (
                t == depths[0]
                and code_for(count, distance).length < code_for(count, distance, linear=True).length
            ):
                recipes[f"correct, shortest code{tail}"] = {
                    "scheme": "correct",
                    "t": t,
                    "code": "shortest",
                }
        if table is not None and t == depths[0]:
            recipes[f"hamming{tail}"] = {"scheme": "hamming", "t": t}
            if table.outputs.width > 1:
                recipes[f"hamming, outputs one by one{tail}"] = {
                    "scheme": "hamming",
                    "t": t,
                    "code": "linear",
                    "output_group": 1,
                }
    t = depths[0]
    recipes["detect"] = {"scheme": "detect", "t": t}
    if table is not None and (parts := cascade.decompose(table)).washout and parts.front_states > 1:
        recipes["correct, front only"] = {"scheme": "correct", "t": t, "front_only": True}
    if len(netlist.flops) > 2 and plain.faults.has_transients and not plain.faults.intermittent:
        shares = weakest(plain, plain.faults, forecast(plain, plain.faults)).shares
        ranked = [
            name
            for name, share in shares.items()
            if share and netlist.has_net(name) and netlist.find(name) in netlist.flop_nets
        ]
        for count in dict.fromkeys([len(ranked), -(-len(ranked) // 2)]):
            if 0 < count < len(netlist.flops):
                recipes[f"correct, weakest {count} flip-flops"] = {
                    "scheme": "correct",
                    "t": t,
                    "register": ranked[:count],
                }
    if (only := job.options.get("scheme")) is not None:
        recipes = {
            name: recipe for name, recipe in recipes.items() if recipe["scheme"] == only
        } or {only: {"scheme": only, "t": t}}
    fixed = {
        n: v
        for n, v in job.options.items()
        if n in HARDENING_OPTIONS - {"scheme", "t", "search", "unspecified", "minimise_states"}
    }
    return {name: recipe | fixed for name, recipe in recipes.items()} | {"none": {"scheme": "none"}}


def _small_table(job: Job) -> FlowTable | None:
    if isinstance(job.source, Netlist) and len(job.source.flops) > 16:
        return None
    try:
        table = job.table
    except (TooLarge, BadInput):
        return None
    return (
        table
        if isinstance(job.source, FlowTable) or sum(map(len, table.entries)) <= _MAX_HAMMING_ROWS
        else None
    )


def _evaluate(work: tuple[Job, str, Mapping[str, Any]]) -> Candidate | str:
    """A candidate's figures, from the cache if they are there; or why it has none."""
    job, name, recipe = work
    try:
        options = {key: value for key, value in job.options.items() if key not in _NOT_IN_KEY}
        key = [
            _code_version(),
            name,
            verilog_of(job).text,
            repr(sorted(options.items())),
            repr(job.inputs),
            tools.version("yosys"),
        ]
        # A worker runs its own sampling by itself.
        alone = job.changed(jobs=1, cluster=None).sharing(job)
        folder = tools.cached(
            "candidates",
            key,
            lambda to: (to / "figures").write_bytes(pickle.dumps(_figures(alone, name, recipe))),
        )
    except (TooLarge, BadInput) as error:
        return str(error)
    found: Candidate = pickle.loads((folder / "figures").read_bytes())
    return found


def _code_version() -> str:
    """Changes with unflip's own code, so that no cached figure hides a corrected one."""
    from .. import analysis, cocotb_tests, hdl, rtl_gen

    folders = [
        Path(str(package.__file__)).parent for package in (analysis, cocotb_tests, hdl, rtl_gen)
    ]
    files = sorted(
        path
        for folder in (*folders, Path(__file__).parent)
        for path in folder.rglob("*.*")
        if path.suffix in (".py", ".c")
    )
    return tools.digest(
        [metadata.version("unflip"), *(path.read_text(encoding="utf-8") for path in files)]
    )


def _figures(job: Job, name: str, recipe: Mapping[str, Any]) -> Candidate:
    found = forecast(job, job.faults)
    try:
        routed = route_design(job, any_pins=True)
        luts, fmax = routed.synthesis.luts, routed.routing.fmax_mhz
        cells: int | None = routed.routing.logic_cells
    except BadInput:
        # It does not fit the device, so it has a size but no speed.
        verilog, family = verilog_of(job), boards.board(job.options.get("board", "hx8k")).family
        luts, fmax = fpga.synthesise({"design.v": verilog.text}, verilog.top, family).luts, None
        cells = None
    checks = Goals.of(job).check(found)
    # A design that fits and has no speed has no path from one flip-flop to another.
    fast_enough = cells is not None and (fmax is None or fmax * 1e6 >= (job.clock or 0))
    meets_clock = job.clock is None or fast_enough
    requirement = requirement_of(checks) if meets_clock or not checks else "not met"
    return Candidate(
        **vars(variant(job, found, name=name)),
        options=dict(recipe),
        luts=luts,
        fmax_mhz=fmax,
        proved=job.proof.proved,
        logic_cells=cells,
        fits=cells is not None,
        meets=requirement == "met" if checks else None,
        requirement=requirement,
        _meets_clock=meets_clock,
        _most_mttf=found.most_mean,
        _least_mttf=found.least_mean,
    )


def _worth(candidate: Candidate) -> float:
    """The MTTF that can be counted on."""
    return candidate._least_mttf


def _beats(one: Candidate, other: Candidate) -> bool:
    as_good = one.proved and one.luts <= other.luts and _worth(one) >= _worth(other)
    return as_good and (one.luts < other.luts or _worth(one) > _worth(other))


def _recommend(candidates: list[Candidate], has_goal: bool) -> tuple[Candidate | None, str]:
    """The candidates come smallest first."""
    proved = [candidate for candidate in candidates if candidate.proved and candidate._meets_clock]
    if has_goal:
        return (
            next((c for c in proved if c.meets), None),
            "the fewest LUTs among proved designs that are shown to meet the requirement, "
            "at the clock if one is given",
        )
    least_t = min((c.t for c in proved if c.t), default=0)
    bar = max((_worth(c) for c in proved if c.t <= least_t), default=0) * _FAIR_SHARE
    rule = (
        "with no requirement given: the fewest LUTs among proved designs with at least a tenth "
        f"of the best MTTF at t = {least_t}, by its low bound, and at the clock if one is given"
    )
    return next((c for c in proved if _worth(c) >= bar), None), rule


def _limit(result: Run, shown: Candidate) -> str:
    shares, exposed = result.prediction.shares or {}, set(result.proof.unprotected)
    excluded = [name for name, share in shares.items() if name in exposed and share > 0]
    if result.prediction.meets is not False and not shown.fits:
        return "its size: it does not fit the device, so it is not shown to reach the clock"
    if result.prediction.meets is not False:
        return "its speed: it does not reach the clock"
    if (total := sum(shares[name] for name in excluded)) < 0.5:
        return (
            f"more than {result.proof.budget} faults at once, or one that hits several bits; "
            "a larger -t may help"
        )
    what = "the last voters" if result.scheme in ("tmr", "hamming") else "unprotected sites"
    remedy = "; --unvoted takes them off the chip" * (result.scheme in ("tmr", "hamming"))
    return f"{what} ({listing(excluded, 4)}), which cause {total:.0%} of its failures{remedy}"


def _verdict(
    candidates: list[Candidate],
    best: Candidate | None,
    shown: Candidate,
    result: Run,
    limit: str | None,
) -> str:
    if best is None:
        undecided = any(candidate.requirement == "undecided" for candidate in candidates)
        outcome = "is shown to meet" if undecided else "meets"
        text = (
            f"No candidate {outcome} the requirement. The most reliable is {shown.name}, with a "
            f"mean time to failure of {result.prediction.headline}. It is limited by {limit}. "
            f"{result.scope.sentences()}"
        )
    else:
        text = (
            f"Use {best.name}, in {best.luts} LUTs and {best.flip_flops} flip-flops. "
            f"{result.verdict}"
        )
    plain = next(candidate for candidate in candidates if candidate.scheme == "none")
    if worse := [
        c.name for c in candidates if c._most_mttf < 0.9 * _worth(plain) and c.scheme != "detect"
    ]:
        text += f" Hardening makes things worse with: {'; '.join(worse)}."
    return text
