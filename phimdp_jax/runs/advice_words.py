"""What `fit` says of written rules: their agreement with the log, departures and evidence."""

from phimdp_jax.controllers.wording import counted
from phimdp_jax.evaluation.worth import Z
from phimdp_jax.learning.advice.adviser import WIDELY_VARIED
from phimdp_jax.learning.advice.departures import Departure
from phimdp_jax.learning.advice.result import Advice
from phimdp_jax.learning.racing.race import GIVEN


def about_rules(advice: Advice) -> list[str]:
    """Nothing, for a machine."""
    if advice.margins is not None:
        return []
    lines, is_planned = [], advice.departures is None and not advice.is_imitation
    if advice.agreement and not is_planned:
        share, steps = advice.agreement
        near = f", to within {advice.tolerance}," if advice.tolerance else ""
        among = counted(steps, "held-out step") if steps else "its steps"
        lines.append(f"The imitation agrees with the log{near} in {share:.1%} of {among}.")
        if share <= 1 - WIDELY_VARIED:
            lines.append("The other actions are random, or follow something that it did not find.")
    if advice.departures is not None:
        whose = "your rules" if advice.fitted.source == GIVEN else "the operator's rule"
        count = (
            counted(len(advice.departures), "departure") if advice.departures else "No departure"
        )
        lines.append(
            f"{count} from {whose} {'are' if advice.departures[1:] else 'is'} shown to pay."
        )
        lines += [
            line
            for departure in advice.departures
            for line in _about(departure, bool(advice.tolerance))
        ]
    if advice.experiment:
        lines.append(
            f"The log seldom or never varied its action{' at random' * bool(advice.tolerance)} in "
            f"like steps, so it cannot show a better one. To find out, {advice.experiment}."
        )
    if advice.lines and advice.worth and advice.worth.logged is not None:
        shown = sum(line.is_shown for line in advice.lines)
        lines.append(
            f"Evidence: in {shown:,} of {counted(len(advice.lines), 'line')}, the action is shown "
            "to beat the next best, at 95%."
        )
    return lines


def _about(departure: Departure, is_numeric: bool) -> list[str]:
    lead, error, tries, other_tries = departure.evidence
    tried = f"took the new one in {tries:,} of them, and the old one in {other_tries:,}"
    if is_numeric:
        tried = f"strayed that way in {tries:,} of them, and the other way in {other_tries:,}"
    return [
        *[f"  was: {departure.was}"] * bool(departure.was),
        f"  {'now' if departure.was else 'new'}: {departure.now}",
        f"    This changes the action in {counted(departure.steps, 'step')}. The log {tried}.",
        f"    With what followed, {'that way' if is_numeric else 'the new one'} earned {lead:.3g} "
        f"more (95% interval {lead - Z * error:.3g} to {lead + Z * error:.3g}).",
    ]
