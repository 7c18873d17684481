"""Numbers with few digits, and the patterns that find them in the text of rules."""

NUMBER, QUOTED = r"[0-9.]+(?:e[+-]?[0-9]+)?", r'"(?:[^"\\]|\\.)*"'


def shortest(value: float, slack: float) -> float:
    """The number with the fewest digits that is within `slack` of it."""
    guesses = (float(f"{value:.{digits}g}") if digits else 0.0 for digits in range(18))
    return next(guess for guess in guesses if abs(guess - value) <= slack)
