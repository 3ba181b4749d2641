"""HIV and ART in the years, and the places, for which none are published."""

import numpy as np

from tbjax.places.databook.fallbacks import FallbackRule
from tbjax.places.databook.gaps import YEARS, Gaps, by_year
from tbjax.places.databook.inputs import EntriesByInput
from tbjax.places.databook.world import world_figures
from tbjax.tables.series import Floats

# HIV is assumed to start in this year, or a few years before an earlier figure.
_ONSET = 1980
_SHORTEST_RISE = 5
# By this year the world's prevalence had levelled off (World Bank, SH.DYN.AIDS.ZS).
_PLATEAU = 2000
# The odds of HIV among people who fall ill with TB, over the odds at ages 15-49, without ART. ART
# takes away 65% of the risk (Suthar 2012). These give 19 in 2005, 17 in 2010 and 10 in 2022 at the
# world's coverage, where the medians over countries that have both figures are 15, 16 and 11.
_ODDS_RATIO = 20
_ART_EFFECT = 0.65
# No country's published prevalence has passed this percentage.
_HIGHEST_PREVALENCE = 30
# Where fewer than this share of patients are tested, they are tested because HIV is suspected.
_FEWEST_TESTED = 0.5
# Shares are pooled over this many years, as a small place has few cases in one.
_POOLED_YEARS = 5


def complete_art(art: Gaps) -> None:
    world = world_figures(art.name, YEARS)
    if not art.known.any():
        art.fill(world, FallbackRule.WORLD_FIGURE, "the world's coverage", "World Bank")
        return
    art.interpolate()
    year, coverage = art.first()
    world_then = world[year == YEARS][0]
    scaled = world * (coverage / world_then if world_then else 0)
    art.fill(
        np.where(year > YEARS, scaled, np.nan),
        FallbackRule.ART_ROLL_OUT,
        "none until 1995, then a rise to the first figure at the world's pace",
    )
    art.hold()


def complete_hiv(hiv: Gaps, art: Floats, entries: EntriesByInput) -> None:
    hiv.interpolate()
    _infer_from_tb(hiv, art, entries)
    if not hiv.known.any():
        hiv.fill(0.0, FallbackRule.NO_HIV, "no HIV at all, as there is no figure for it")
        return
    hiv.interpolate()
    hiv.hold(since=min(hiv.first()[0], _PLATEAU))
    year, prevalence = hiv.first()
    onset = min(_ONSET, year - _SHORTEST_RISE)
    progress = np.maximum(YEARS - onset, 0) / (year - onset)
    hiv.fill(
        prevalence * progress**2,
        FallbackRule.HIV_RISE,
        f"none until {onset:.0f}, then a rise with the square of time",
    )


def _infer_from_tb(hiv: Gaps, art: Floats, entries: EntriesByInput) -> None:
    """Before the first figure, follow the share of people with TB who have HIV."""
    share, derived_from = _hiv_share_of_tb(entries)
    ratio = _ODDS_RATIO * (1 - _ART_EFFECT * art / 100)
    inferred = 100 * share / (share + ratio * (1 - share))
    description = (
        f"from the HIV share of TB ({' / '.join(derived_from)}), at {_ODDS_RATIO} times the odds "
        "of adults and less with ART"
    )
    shown = ~np.isnan(inferred)
    if not shown.any():
        return
    if hiv.known.any():
        year, prevalence = hiv.first()
        inferred_then = np.interp(year, YEARS[shown], inferred[shown])
        if inferred_then == 0:
            return
        inferred = np.where(year > YEARS, inferred * prevalence / inferred_then, np.nan)
        description += f", scaled to meet the figure of {year:.0f}"
    else:
        description += "; it may be out by a factor of three or more"
    capped = np.minimum(inferred, _HIGHEST_PREVALENCE)
    hiv.fill(capped, FallbackRule.HIV_FROM_TB, description, derived_from=derived_from)


def _hiv_share_of_tb(entries: EntriesByInput) -> tuple[Floats, tuple[str, str]]:
    """The share by estimates of incidence, or else by patients' tests, and the inputs used."""
    estimated = _pooled(by_year(entries["incidence_hiv"]), by_year(entries["incidence"]))
    if not np.isnan(estimated).all():
        return estimated, ("incidence_hiv", "incidence")
    tested = by_year(entries["hiv_tested"])
    tested[tested < _FEWEST_TESTED * by_year(entries["notifications"])] = np.nan
    return _pooled(by_year(entries["hiv_positive"]), tested), ("hiv_positive", "hiv_tested")


def _pooled(part: Floats, whole: Floats) -> Floats:
    """`part / whole` over the years around, in each year that has both."""
    usable = ~np.isnan(part) & (whole > 0)
    window = np.ones(_POOLED_YEARS)
    parts, wholes = (np.convolve(np.where(usable, x, 0), window, "same") for x in (part, whole))
    return np.divide(parts, wholes, out=np.full(len(YEARS), np.nan), where=usable)
