"""A plan in sentences, for the page and the terminal alike."""

from itertools import compress

import numpy as np

from tbjax.analysis.intervals import interval
from tbjax.analysis.statuses import CONTRADICTED
from tbjax.decisions.control.result import CONVERGED, INFEASIBLE
from tbjax.decisions.end_tb import BASELINE_YEAR
from tbjax.decisions.planning.planner import Answer
from tbjax.decisions.planning.ranking import PRESENT_COURSE
from tbjax.report.page import Headline
from tbjax.report.plan import costing_words
from tbjax.report.plan.costing import CHANGED
from tbjax.report.plan.costing_words import in_a_sentence, spanned, years_words
from tbjax.report.plan.findings import PlanResult
from tbjax.report.words import chance, in_a_list, percent, with_span

_INDICATORS = {"incidence": "the incidence rate", "deaths": "deaths"}
_NAMED = 3  # interventions in the recommendation
_LEAST_NAMED = 0.02  # of the spending
_FAR_FEWER = 0.1  # patients, as a share of those on the present course


def budget_words(found: PlanResult, answer: Answer) -> str:
    """Such as "US$ 5 million a year more"."""
    assert answer.budget is not None
    if not answer.budget.any():
        return "today's money" if found.outlook.cut is None else "the money that is left"
    is_level = not (found.is_in_all(answer) or np.ptp(answer.budget))
    size = answer.budget[0] if is_level else answer.budget.sum()
    way = "more" if size >= 0 else "less"
    return f"{found.money(abs(size))} {f'a year {way}' if is_level else f'{way} in all'}"


def _goal_words(answer: Answer) -> str:
    assert answer.goal is not None
    falls = [f"{_INDICATORS[name]} by {fall:.0%}" for name, fall in answer.goal.falls.items()]
    return f"cut {in_a_list(falls)} from {BASELINE_YEAR} to {answer.goal.year}"


def _extra_spending(found: PlanResult, answer: Answer) -> np.ndarray:
    """On each service whose coverage the plan changes, and zero for the rest."""
    more = found.yearly_mean(answer.plan.outcomes.spending - found.outlook.present.spending)
    return more.sum(axis=1) * found.changed_by(answer.plan)


def _largest(found: PlanResult, amounts: np.ndarray) -> list[tuple[str, float]]:
    """The few services with the most of some amounts, by label."""
    labels = [in_a_sentence(each.label) for each in found.outlook.choices.interventions]
    least = max(_LEAST_NAMED * amounts.clip(min=0).sum(), np.finfo(float).tiny)
    rows = [row for row in np.argsort(-amounts)[:_NAMED] if amounts[row] >= least]
    return [(labels[row], amounts[row]) for row in rows]


def _what_to_do(found: PlanResult, answer: Answer) -> str:
    if not found.changed_by(answer.plan).any():
        return "keep today's services" if found.reallocates else "add nothing to today's services"
    extra, money = _extra_spending(found, answer), found.money
    raised, lowered = _largest(found, extra), _largest(found, -extra)
    saved = extra.sum() - answer.effects.spending.mean()
    if saved > _LEAST_NAMED * extra.clip(min=0).sum():
        lowered.append(("what is then saved on treatment and the rest", saved))
    if found.reallocates and lowered:
        taken = in_a_list([f"{money(size)} from {label}" for label, size in lowered])
        given = [f"{money(size)} more on {label}" for label, size in raised]
        return f"take {taken}" + (f", and spend {in_a_list(given)}" if given else "")
    if not raised:
        return "scale up only what costs nothing"
    whole = extra.clip(min=0).sum()
    return "spend " + in_a_list([f"{size / whole:.0%} on {label}" for label, size in raised])


def fault(answer: Answer) -> str:
    """Why its figures cannot be trusted, if they cannot."""
    if answer.status == CONTRADICTED:
        return "Do not rely on this plan: a second, independent solve does not confirm its effect."
    if answer.status in (CONVERGED, INFEASIBLE):
        return ""
    return f"The search did not settle: another plan may do {answer.plan.gap:.0%} better."


def goal_headline(found: PlanResult, answer: Answer) -> Headline:
    assert answer.goal is not None and answer.falls is not None and answer.chance is not None
    goal = f"{_goal_words(answer)}, with a chance of {answer.goal.probability:.0%}"
    cost = found.money(answer.effects.spending.mean())
    if answer.status == INFEASIBLE:
        falls = [
            f"{_INDICATORS[name]} by {with_span(interval(fall, found.level), percent)}"
            for name, fall in answer.falls.items()
        ]
        return Headline(
            f"No plan can {goal}.",
            f"Doing everything in {years_words(found)}, at {cost}, would cut {in_a_list(falls)}. "
            f"Its chance of meeting the goal is {chance(answer.chance)}.",
            "bad",
        )
    if not found.changed_by(answer.plan).any():
        present = found.present_label
        return Headline(f"{present[0].upper()}{present[1:]} is enough to {goal}.", tone="good")
    how = f"The cheapest way is to {_what_to_do(found, answer)}. {fault(answer)}"
    return Headline(f"It would take {cost} more in all to {goal}.", how.strip(), "good")


def _unspent(found: PlanResult, answer: Answer) -> str:
    assert answer.budget is not None
    left = answer.budget.sum() - answer.effects.spending.mean()
    if not answer.budget.any() or left <= 0.01 * np.abs(answer.budget).sum():
        return ""
    held = "" if found.planner.feasible.allows_falls else ", and what is added must be kept up"
    return (
        f"{found.money(left)} is left over, since coverage can grow only so fast and so far{held}."
    )


def _before_cutting(found: PlanResult, answer: Answer) -> str:
    if not (found.outlook.baseline - answer.plan.added > CHANGED).any():
        return ""
    outlook = found.outlook
    planned, present = (
        found.yearly_mean(x.reached) for x in (answer.plan.outcomes, outlook.present)
    )
    fewer = [
        f"{percent(1 - now.sum() / before.sum())} fewer get {in_a_sentence(each.label)}"
        for each, now, before in zip(outlook.choices.interventions, planned, present, strict=True)
        if each.is_treatment and now.sum() < (1 - _FAR_FEWER) * before.sum()
    ]
    return (f"As a result, {in_a_list(fewer)}. " if fewer else "") + (
        "Some effects are assumed, and the model knows nothing of standards of care or of the cost "
        "of closing a service. To keep one, give it a least coverage with --least."
    )


def recommendation(found: PlanResult, answer: Answer) -> Headline:
    if answer.goal is not None:
        return goal_headline(found, answer)
    years, advice = years_words(found), _what_to_do(found, answer)
    if answer.budget is not None:
        lead = f"With {budget_words(found, answer)} in {years}, {advice}."
        detail = f"{_unspent(found, answer)} {_before_cutting(found, answer)}".strip()
    else:
        lead = f"For {found.money(answer.effects.spending.mean())} more in {years}, {advice}."
        worth = found.money(found.outlook.choices.daly_value)
        detail = f"No budget was given, so this funds all that averts a DALY for under {worth}."
    if text := fault(answer):
        return Headline(lead, f"{text} {detail}".strip(), "bad")
    return Headline(lead, detail)


def _value_for_money(found: PlanResult, answer: Answer) -> str:
    effects, worth = answer.effects, found.money(found.outlook.choices.daly_value)
    outside, ratio = effects.treatment.mean(), effects.cost_per_daly
    costs = (
        f"Treatment and other care that lie outside the budget, or after it, cost "
        f"{found.money(abs(outside))} {'more' if outside > 0 else 'less'}"
    )
    if not np.isfinite(ratio) or (found.reallocates and ratio < 0):
        return f"{costs}."
    if ratio < 0:
        return f"{costs}; counting that, the plan pays for itself."
    above = "" if found.is_worth_its_cost(effects) else f", which is more than its worth of {worth}"
    return f"{costs}; counting that, a DALY costs {found.money(ratio)}{above}."


def what_it_buys(found: PlanResult, answer: Answer) -> Headline | None:
    if not found.changed_by(answer.plan).any():
        return None
    effects, outlook = answer.effects, found.outlook
    saves = effects.deaths.mean() >= 0
    deaths, cases, dalys, later = (
        draws if saves else -draws
        for draws in (effects.deaths, effects.incidence, effects.dalys, effects.dalys_after_illness)
    )
    share = deaths.mean() / outlook.present.deaths.sum(axis=1).mean()
    detail = [
        f"It {'averts' if saves else 'adds'} {spanned(found, cases)} cases and "
        f"{spanned(found, dalys)} DALYs (years of healthy life lost), and illness after TB another "
        f"{spanned(found, later)}.",
        _value_for_money(found, answer),
    ]
    if alike := answer.in_proportion:
        lost = spanned(found, -alike.deaths)
        detail.insert(0, f"Taking that money from all services alike would cost {lost} lives.")
    if found.reallocates and saves and (worse := float(np.mean(effects.deaths < 0))) >= 0.05:
        detail.insert(0, f"The chance that it does worse than today's services is {chance(worse)}.")
    return Headline(
        f"That {'saves' if saves else 'costs'} {spanned(found, deaths)} lives by "
        f"{outlook.projection.years[-1]}, or {percent(share)} of the TB deaths on "
        f"{found.present_label}.",
        " ".join(detail),
        "good" if saves else "plain",
    )


def asides(found: PlanResult) -> list[Headline]:
    """What holds whatever the budget."""
    lines = costing_words.of_the_fit(found)
    if not found.methods_agree:
        lines.append(Headline(second_opinion(found), tone="bad"))
    if found.goal and found.goal is not found.best:
        lines.append(goal_headline(found, found.goal))
    return lines


def headlines(found: PlanResult) -> list[Headline]:
    lines = recommendation(found, found.best), what_it_buys(found, found.best)
    return [*asides(found), *filter(None, lines), *found.further.headlines]


def too_costly(found: PlanResult) -> str:
    ranking = found.planner.ranking
    named = [x.intervention.label for x in ranking if not found.is_worth_its_cost(x.effects)]
    return costing_words.too_costly(found, named, " at full scale") if ranking else ""


def how_sure(found: PlanResult) -> str:
    ranking, pair = found.planner.ranking, found.planner.least_sure
    if pair is None:
        return ""
    labels = {each.name: f"the unit cost of “{each.label}”" for each in (pair.first, pair.second)}
    labels[PRESENT_COURSE] = "how much TB there would be without a plan"
    cause = "no one unknown decides it"
    if (name := pair.unknown) is not None:
        cause = f"it depends most on {labels.get(name) or f'{name} ({found.meanings[name]})'}"
    return (
        f"The chance that “{ranking[0].intervention.label}” is really first is "
        f"{chance(float(np.mean(ranking[0].ranks == 1)))}. The order is least sure between "
        f"“{pair.first.label}” and “{pair.second.label}”: the chance that it is right is "
        f"{chance(pair.probability)}, and {cause}."
    )


def limits(found: PlanResult) -> list[str]:
    answers = (found.best, *found.curve, *filter(None, [found.goal]))
    is_used = np.any([found.changed_by(each.plan) for each in answers], axis=0)
    used = compress(found.outlook.choices.interventions, is_used)
    return [*found.further.limits, *costing_words.limits(found, [found.best.effects], used)]


def second_opinion(found: PlanResult) -> str:
    if found.disagreement is None:
        return ""
    verdict = "agrees" if found.methods_agree else "does not agree"
    return (
        f"A Pontryagin sweep {verdict} with the direct search: their plans' net benefits differ "
        f"by {percent(found.disagreement)}."
    )
