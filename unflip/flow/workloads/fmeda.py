"""From the fate of upsets to the rows of an FMEDA, and to ISO 26262's architectural metrics."""

from collections.abc import Collection, Sequence
from pathlib import Path

from ...cocotb_tests.statistics import FALSE_ALARM
from ...config import units
from ...results.fmeda import Fmeda, Part, PartKind, Rate, Share
from ...results.upsets import Site, Upsets
from .shares import share_of

# An upset that is still latent at the end may yet fail.
_AT_RISK = ("failed", "latent")
_HANDLED = ("detected", "masked")


def fmeda_of(upsets: Upsets, folder: Path) -> Fmeda:
    """`folder` is where its files will be."""
    rates, sites = _Rates(upsets), list(upsets.sites.values())
    return Fmeda(
        total=rates.part("", "", "all", sites),
        modules=_parts(rates, sites, by_register=False),
        registers=_parts(rates, sites, by_register=True),
        spfm=rates.share(sites, _HANDLED),
        spfm_at_best=rates.share(sites, (*_HANDLED, "latent")),
        lfm=rates.ratio(sites, _HANDLED, ["latent"]),
        csv=folder / "fmeda.csv",
        xlsx=folder / "fmeda.xlsx",
    )


def _kind(site: Site) -> PartKind:
    return "memory" if site["kind"] == "memory" else "flip-flops"


def _parts(rates: "_Rates", sites: Sequence[Site], by_register: bool) -> list[Part]:
    groups: dict[tuple[str, str, PartKind], list[Site]] = {}
    for site in sites:
        register = site["register"] if by_register else ""
        groups.setdefault((site["module"], register, _kind(site)), []).append(site)

    def harm(part: Part) -> list[float]:
        return [part["share_of_upsets"] * part[key]["share"] for key in ("failed", "latent")]

    return sorted((rates.part(*key, own) for key, own in groups.items()), key=harm, reverse=True)


class _Rates:
    """Figures for any group of sites, in which each bit weighs as much as it is often upset."""

    def __init__(self, upsets: Upsets) -> None:
        flop = upsets.upset_rate or 0.0
        memory = flop if upsets.memory_rate is None else upsets.memory_rate
        self._per_bit: dict[PartKind, float] = {"flip-flops": flop, "memory": memory}
        self._clock = upsets.clock
        if not self._weight(upsets.sites.values()):
            self._per_bit, self._clock = dict.fromkeys(self._per_bit, 1.0), None
        self._whole = self._weight(upsets.sites.values())

    def _weight(self, sites: Collection[Site]) -> float:
        return sum(site["bits"] * self._per_bit[_kind(site)] for site in sites)

    def share(
        self, sites: Sequence[Site], outcomes: Collection[str], risk: float = FALSE_ALARM
    ) -> Share:
        if len({self._per_bit[_kind(site)] for site in sites}) == 1:
            return share_of(sites, outcomes, risk)
        value = low = high = whole = 0.0
        for kind in self._per_bit:
            own = [site for site in sites if _kind(site) == kind]
            weight, share = self._weight(own), share_of(own, outcomes, risk / len(self._per_bit))
            value += weight * share["share"]
            low += weight * share["ci"][0]
            high += weight * share["ci"][1]
            whole += weight
        return Share(share=value / whole, ci=(low / whole, high / whole))

    def ratio(
        self, sites: Sequence[Site], good: Collection[str], bad: Collection[str]
    ) -> Share | None:
        """good / (good + bad), between the worst and the best ends of their two intervals."""
        ours, others = (self.share(sites, outcomes, FALSE_ALARM / 2) for outcomes in (good, bad))
        if not ours["share"] + others["share"]:
            return None
        (least, most), (fewest_bad, most_bad) = ours["ci"], others["ci"]
        return Share(
            share=ours["share"] / (ours["share"] + others["share"]),
            ci=(least / (least + most_bad), most / (most + fewest_bad)),
        )

    def part(self, module: str, register: str, kind: PartKind, sites: Sequence[Site]) -> Part:
        weight, failed = self._weight(sites), self.share(sites, ["failed"])
        raw_fit = None if self._clock is None else weight * self._clock / units.FIT

        def rate(share: Share) -> Rate | None:
            if raw_fit is None:
                return None
            low, high = share["ci"]
            return Rate(fit=raw_fit * share["share"], ci=(raw_fit * low, raw_fit * high))

        return Part(
            module=module,
            register=register,
            kind=kind,
            bits=sum(site["bits"] for site in sites),
            upsets=sum(site["upsets"] for site in sites),
            share_of_upsets=weight / self._whole,
            raw_fit=raw_fit,
            failed=failed,
            detected=self.share(sites, ["detected"]),
            latent=self.share(sites, ["latent"]),
            masked=self.share(sites, ["masked"]),
            diagnostic_coverage=self.ratio(sites, ["detected_failed"], _AT_RISK),
            failed_fit=rate(failed),
            residual_fit=rate(self.share(sites, _AT_RISK)),
        )
