"""From the fate of upsets to the rows of an FMEDA, and to ISO 26262's architectural metrics."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from ...cocotb_tests.statistics import FALSE_ALARM
from ...config import units
from ...results.fmeda import Fmeda, Part, PartKind, Rate, Share
from ...results.upsets import Upsets
from .all_upsets import WRONG
from .shares import share_of

# An upset that is still latent at the end may yet fail.
_AT_RISK = ("failed", "latent")
_HANDLED = ("detected", "masked")


def with_fmeda(upsets: Upsets, folder: Path, stem: str = "fmeda") -> Upsets:
    """`folder` and `stem` say where the report is to write the table."""
    rates, sites = _Rates(upsets), list(upsets.sites)
    fmeda = Fmeda(
        total=rates.part("", "", "all", sites),
        modules=_parts(upsets, by_register=False),
        registers=registers_of(upsets),
        spfm=rates.share(sites, _HANDLED),
        spfm_at_best=rates.share(sites, (*_HANDLED, "latent")),
        lfm=rates.ratio(sites, _HANDLED, ["latent"]),
        csv=folder / f"{stem}.csv",
        xlsx=folder / f"{stem}.xlsx",
    )
    return replace(upsets, fmeda=fmeda)


def registers_of(upsets: Upsets) -> list[Part]:
    return _parts(upsets, by_register=True)


def _parts(upsets: Upsets, by_register: bool) -> list[Part]:
    rates = _Rates(upsets)
    groups: dict[tuple[str, str, PartKind], list[str]] = {}
    for name, site in upsets.sites.items():
        register = site["register"] if by_register else ""
        kind: PartKind = "memory" if site["kind"] == "memory" else "flip-flops"
        groups.setdefault((site["module"], register, kind), []).append(name)

    def harm(part: Part) -> list[float]:
        return [part["share_of_upsets"] * part[key]["share"] for key in ("failed", "latent")]

    return sorted((rates.part(*key, own) for key, own in groups.items()), key=harm, reverse=True)


class _Rates:
    """Figures for any sites, by name, in which each bit weighs as much as it is often upset."""

    def __init__(self, upsets: Upsets) -> None:
        self._sites, self._has_alarm = upsets.sites, bool(upsets.alarms)
        self._per_bit = {name: upsets._rates.get(name, 0.0) for name in upsets.sites}
        self._clock = upsets.clock
        if not self._weight(upsets.sites):
            self._per_bit, self._clock = dict.fromkeys(upsets.sites, 1.0), None
        self._whole = self._weight(upsets.sites)

    def _weight(self, sites: Collection[str]) -> float:
        return sum(self._sites[name]["bits"] * self._per_bit[name] for name in sites)

    def share(
        self, sites: Sequence[str], outcomes: Collection[str], risk: float = FALSE_ALARM
    ) -> Share:
        if not self._has_alarm and set(outcomes) <= {"detected", "detected_failed"}:
            return Share(share=0.0, ci=(0.0, 0.0))
        by_rate: dict[float, list[str]] = {}
        for name in sites:
            by_rate.setdefault(self._per_bit[name], []).append(name)
        value = low = high = whole = 0.0
        for own in by_rate.values():
            weight = self._weight(own) if len(by_rate) > 1 else 1.0
            share = share_of([self._sites[name] for name in own], outcomes, risk / len(by_rate))
            value += weight * share["share"]
            low += weight * share["ci"][0]
            high += weight * share["ci"][1]
            whole += weight
        return Share(share=value / whole, ci=(low / whole, high / whole))

    def ratio(
        self, sites: Sequence[str], good: Collection[str], bad: Collection[str]
    ) -> Share | None:
        """good / (good + bad), between the worst and the best ends of their two intervals."""
        ours, others = (self.share(sites, outcomes, FALSE_ALARM / 2) for outcomes in (good, bad))
        if not ours["share"] + others["share"]:
            return None
        (least, most), (fewest_bad, most_bad) = ours["ci"], others["ci"]
        return Share(
            share=ours["share"] / (ours["share"] + others["share"]),
            ci=(least / (least + most_bad), most / (most + fewest_bad) if most else 0.0),
        )

    def part(self, module: str, register: str, kind: PartKind, sites: Sequence[str]) -> Part:
        weight, failed = self._weight(sites), self.share(sites, ["failed"])
        raw_fit = None if self._clock is None else weight * self._clock / units.FIT

        def rate(share: Share) -> Rate | None:
            if raw_fit is None:
                return None
            low, high = share["ci"]
            return Rate(fit=raw_fit * share["share"], ci=(raw_fit * low, raw_fit * high))

        coverage = None
        if self.share(sites, WRONG)["share"]:
            coverage = self.ratio(sites, ["detected_failed"], _AT_RISK)
        return Part(
            module=module,
            register=register,
            kind=kind,
            bits=sum(self._sites[name]["bits"] for name in sites),
            upsets=sum(self._sites[name]["upsets"] for name in sites),
            share_of_upsets=weight / self._whole,
            raw_fit=raw_fit,
            failed=failed,
            detected=self.share(sites, ["detected"]),
            latent=self.share(sites, ["latent"]),
            masked=self.share(sites, ["masked"]),
            diagnostic_coverage=coverage,
            failed_fit=rate(failed),
            residual_fit=rate(self.share(sites, _AT_RISK)),
        )
