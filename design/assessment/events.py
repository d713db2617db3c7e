"""Loops that share an oscillation, and its likeliest source."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from loopwright.base.storable import Storable, nullable

from .cycles import BAND, IN_STEP, STRONG, Spectrum
from .diagnosis import FRAGILE, Examined

BY_CHANCE = 1e-4  # that noise in one of a site's many loops keeps step with a cycle
CLEAR_LEAD = 0.1  # of coherence, by which a loop without a fault must lead one that rings
PURER = 1.25  # times as much variance outside the band. A cycle gathers other variation as it spreads.


@dataclass(frozen=True, kw_only=True)
class Oscillation(Storable):
    """``strength`` is the sum over its ``loops`` of the share of their variance that it holds."""

    period: float
    loops: tuple[str, ...]
    source: str | None = nullable()
    strength: float
    message: str = ""


def strength(found: Examined, period: float) -> float:
    """The share of the error's variance in the band, or of the output's or the setpoint's if that is greater."""
    return max(spectrum.share(period) for spectrum in found.spectra.values())


def oscillations(site: Mapping[str, Examined]) -> list[Oscillation]:
    """The strongest first. Each begins with the strongest cycle that belongs to none yet."""
    seeds = [
        (name == "error", cycle.strength, cycle.period, tag, name)
        for tag, found in site.items()
        for name in ("error", "output")
        for cycle in found.cycles.get(name, ())
        if not found.follows(cycle.period)
    ]
    # Few sticky loops cycle regularly, but their neighbours feel them all the same.
    irregular = [
        (False, 0.0, cycle.period, tag, "error")
        for tag, found in site.items()
        if found.worn and not found.own_cycle
        for cycle in found.spectra["error"].cycles(regular=False)[:1]
    ]
    events, taken = [], {tag: list[float]() for tag in site}
    for _, regular, period, seed, name in sorted(seeds + irregular, reverse=True):
        left = [tag for tag in site if site[tag].spectra and not any(_is_near(period, each) for each in taken[tag])]
        if seed not in left:
            continue
        tags = [tag for tag in left if tag == seed or _shares(site[tag], site[seed].spectra[name], period)]
        if regular or tags[1:]:
            shares = {tag: strength(site[tag], period) for tag in tags}
            source, ranked = _source({tag: site[tag] for tag in tags}, period), sorted(tags, key=lambda t: -shares[t])
            events.append(Oscillation(period=period, loops=tuple(ranked), source=source, strength=sum(shares.values())))
            for tag in tags:
                taken[tag].append(period)
    return sorted(events, key=lambda event: -event.strength)


def _is_near(period: float, other: float) -> bool:
    return 1 / BAND < period / other < BAND


def _shares(found: Examined, seed: Spectrum, period: float) -> bool:
    """Whether a loop keeps step with a cycle: as one of its own, or further than noise in so few lines would."""
    for name, spectrum in found.spectra.items():
        if spectrum.share(period) >= STRONG and (coherence := spectrum.coherence(seed, period)) >= IN_STEP:
            lines = spectrum.lines[spectrum.band(period)].size
            if (
                any(_is_near(period, each.period) for each in found.cycles[name])
                or (1 - coherence) ** (lines - 1) < BY_CHANCE
            ):
                return True
    return False


def _source(members: Mapping[str, Examined], period: float) -> str | None:
    """The loop with a fault that makes cycles; failing that, the one whose error is the purest."""

    def evidence(found: Examined) -> int:
        return (1 + found.sure) * bool(found.cause and found.cause.kind in ("valve", "tight"))

    suspects = {
        tag: found
        for tag, found in members.items()
        if not found.follows(period) and not (found.retuning and found.retuning.ms_today <= FRAGILE)
    }
    most = max(map(evidence, suspects.values()), default=0)
    errors = {tag: each.spectra["error"] for tag, each in suspects.items() if most < 2 or evidence(each) == most}
    if most:  # an echo may look like the fault itself, but it swells and fades later
        leads = {tag: sum(_lead(own, other, period) for other in errors.values()) for tag, own in errors.items()}
        return max(leads, key=lambda tag: leads[tag] + CLEAR_LEAD * evidence(suspects[tag]))
    rests = sorted((1 - spectrum.share(period), tag) for tag, spectrum in errors.items())
    is_clear = rests and len(members) > 1 and all(rest > PURER * rests[0][0] for rest, _ in rests[1:])
    return rests[0][1] if is_clear else None


def _lead(one: Spectrum, other: Spectrum, period: float) -> float:
    return one.coherence(other, period, period / 2) - one.coherence(other, period, -period / 2)
