"""A fit of places in sentences and in a table, for the page and the terminal alike."""

from collections.abc import Iterator

import numpy as np

from tbjax.analysis.intervals import interval
from tbjax.inference.regions.burden import RATE, REST
from tbjax.notices import Notice, is_fault
from tbjax.report.page import NO_ESTIMATE_FAULT, Headline, Table, above_the_answer
from tbjax.report.regions.findings import COLUMN_WORDS, YEARS_AHEAD, Regions
from tbjax.report.words import amount, chance, hundredths, in_a_list, people, percent, with_span

_LEADING, _NAMED = 3, 8  # places in the answer, and in a warning
_SAME_COUNT = 0.05  # a table's total that is this near the country's is not remarked on
_UNLIKE_COUNT, _UNLIKE_RATE = 1.5, 5.0  # factors, for the whole country and for a part
_SURE = 0.9


def _few(names: tuple[str, ...]) -> str:
    more = [f"{len(names) - _NAMED:,} more"] if len(names) > _NAMED else []
    return in_a_list([*names[:_NAMED], *more])


def _coverage(found: Regions) -> Iterator[str]:
    notified = found.burden.notified
    cases, covered = notified.cases_covered, notified.population_covered
    is_part = REST in found.places
    ratio, unlike = (cases / covered, _UNLIKE_RATE) if covered < 0.8 else (cases, _UNLIKE_COUNT)
    if not 1 / unlike < ratio < unlike:
        yield Notice.fault(
            f"The table has {percent(covered)} of the country's people but {percent(cases)} of its "
            "cases. Check that the counts are of one year each, of all forms of TB, and of this "
            "country."
        )
    if is_part:
        yield (
            f"The table covers only part of the country: {percent(covered)} of its people, and "
            f"{percent(cases)} of its cases. “{REST}” stands for the others."
        )
    elif abs(cases - 1) > _SAME_COUNT:
        yield (
            f"The table's total is {percent(cases)} of the national count. Cases are given as the "
            "table counts them. Incidence and the missed rest on each place's share of the "
            "national count, so they add up to the country's, and incidence is not cases plus "
            "missed."
        )


def cautions(found: Regions) -> list[str]:
    said = list(_coverage(found))
    if outsiders := found.burden.outsiders:
        said.append(
            f"Far more are notified for each head in {_few(outsiders)} than elsewhere, perhaps "
            "more than fall ill there. That may be a prison or a slum, or a city that treats "
            "outsiders. An unknown share of the excess is therefore given to the other places, and "
            "incidence there may be less than the cases. Counts by residence would settle it."
        )
    if found.year > found.country_last_year:
        said.append(
            f"The country's data end in {found.country_last_year}, so up to {found.year} its "
            "incidence and deaths are forecasts, which the table's later cases do not correct."
        )
    if shapes := found.boundaries:
        if shapes.without_shape:
            said.append(f"The map has no shape for {_few(shapes.without_shape)}.")
        if shapes.without_place:
            said.append(f"These shapes on the map match no place: {_few(shapes.without_place)}.")
    return said


def _most_missed(found: Regions) -> Headline:
    rows = found.order[: min(_LEADING, len(found.order) - 1)]
    first, *_ = names = [found.places[row] for row in rows]
    undetected = found.burden.undetected[:, : len(found.order), found.column]
    together = interval(undetected[:, rows].sum(axis=1) / undetected.sum(axis=1), found.level)
    people_there = found.burden.population[: len(found.order), found.column]
    of_people = people_there[rows].sum() / people_there.sum()
    missed = [f"{name}, {with_span(found.summary[name]['missed'], people)}" for name in names]
    return Headline(
        f"In {found.year}, the most were missed in {in_a_list(names)}.",
        f"{'; '.join(missed)}. That is {with_span(together, percent)} of the missed in these "
        f"{len(found.order):,} places, among {percent(of_people)} of their people. The chance "
        f"that {first} is really first is {chance(found.summary[first]['probability_first'])}.",
    )


def _detection(found: Regions) -> Headline:
    burden, now = found.burden, found.column
    is_worse = burden.undetected[..., now] > burden.residents[..., now]
    sure = tuple(found.places[row] for row in found.order if is_worse[:, row].mean() >= _SURE)
    evidence = [COLUMN_WORDS[x] for x in ("deaths", "survey") if x in found.table.columns]
    rests_on = (
        f"This rests on {in_a_list(evidence)}, and on how"
        if evidence
        else "The table has no deaths and no survey, so this rests only on how"
    )
    lead = (
        f"The share missed is very likely above the country's in {_few(sure)}."
        if sure
        else "In no place is the share missed surely above the country's."
    )
    return Headline(
        lead,
        f"A low rate of cases may mean less TB or poorer detection. {rests_on} prevalence goes "
        "with notifications in national surveys.",
    )


def headlines(found: Regions) -> list[Headline]:
    every = (*found.warnings, *found.fit_warnings)
    lines = above_the_answer(every)
    if faults := [text for text in every if is_fault(text) and text != NO_ESTIMATE_FAULT]:
        lines.append(Headline("Do not rely on these figures yet.", " ".join(faults), "bad"))
    if np.median(found.country("missed")[:, found.column]) <= 0:
        lead = f"In {found.year}, the country's fit has about as many notified as fell ill."
        detail = "So there are no missed to share out, and places are ranked by undetected TB."
        return [*lines, Headline(lead, detail)]
    return [*lines, _most_missed(found), _detection(found)]


def places_table(found: Regions, most: int | None = None) -> Table:
    """Of the first so many, or of all."""
    rows, keys = [], []
    for name in found.ranked[:most]:
        place = found.summary[name]
        rank = ""
        if "rank" in place:
            best, worst = place["best_rank"], place["worst_rank"]
            rank = f"{place['rank']} ({best} to {worst})" if best < worst else str(place["rank"])
        shown = {"missed": people, "share_missed": percent, RATE: amount, "deaths": people}
        rows.append([name, rank, *(with_span(place[x], form) for x, form in shown.items())])
        keys.append([name, place.get("rank", ""), *(place[x]["estimate"] for x in shown)])
    header = ["Place", "Rank", "Missed", "Share missed", "Incidence per 100,000", "Deaths"]
    caption = (
        f"In {found.year}, ranked by the number missed: those who fell ill, less those notified. "
        f"Brackets hold {found.level:.0%} intervals."
    )
    return Table(header, rows, caption, (1, 2, 3, 4, 5), keys)


def outlook_table(found: Regions) -> Table:
    column = min(found.column + YEARS_AHEAD, len(found.years) - 1)
    year, cases = found.years[column], found.bands["cases"]
    rows, keys = [], []
    for name in found.ranked:
        place, row = found.summary[name], found.places.index(name)
        later = {end: cases[f"predictive_{end}"][row, column] for end in ("lower", "upper")}
        later["estimate"] = cases["estimate"][row, column]
        now, change = place["cases"]["estimate"], place["change_ahead"]
        rows.append([name, people(now), with_span(later, people), with_span(change, percent)])
        keys.append([name, now, later["estimate"], change["estimate"]])
    header = ["Place", f"Cases, {found.year}", f"Cases, {year}", "Change in the incidence rate"]
    caption = f"From {found.year} to {year}, on the present course. Cases are smoothed."
    return Table(header, rows, caption, (1, 2, 3), keys)


def limits(found: Regions) -> list[str]:
    slope = with_span(interval(found.burden.slope, found.level), hundredths)
    groups = {"hiv": "HIV", "children": "children"}
    unknown = [words for kind, words in groups.items() if kind not in found.table.columns]
    said = [
        "Each place is a share of the country in every draw of its fit. So incidence, the missed "
        "and deaths add up to the country's, and are never surer than those are.",
        f"Undetected TB is taken to rise with the rate of cases to the power {slope}. At 1, a high "
        "rate would mean only more TB; at 0, only better detection.",
        "The missed include those who were treated but not notified, as in private care. In a "
        "draw with more notified than ill in the whole country, none are missed anywhere.",
        "People are taken to be notified where they live, except where a warning says otherwise.",
    ]
    if unknown:
        said.append(
            f"For {in_a_list(unknown)}, each place has the country's share, but less surely."
        )
    return said


def how_read(found: Regions) -> list[str]:
    table, pairs = found.table, len(found.burden.panel.neighbours)
    said = list(table.notes)
    said += [
        f"{header!r} is read as {COLUMN_WORDS[kind]}." for kind, header in table.columns.items()
    ]
    if table.unused:
        said.append(f"Not used: {_few(tuple(map(repr, table.unused)))}.")
    if pairs:
        said.append(f"There are {pairs:,} pairs of neighbours.")
    return said + [f"{name} is left out. {reason}" for name, reason in table.left_out.items()]
