"""The words of a `.pomdp` file, read a line at a time."""

import array
import bisect
import contextlib
import re
from collections import deque

from phimdp_jax import InputError

END = ""
MAX_REWARD = 1e18  # its square is still a float32
_NUMBER = r"[+-]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
_TOKEN = re.compile(rf"{_NUMBER}(?![^\s:*+-])|[:*]|[^\s:*]++")
_PLAIN_NUMBERS = re.compile(r"[0-9eE+\-. \t]*+")
is_number = re.compile(_NUMBER).fullmatch
is_whole = re.compile(r"[0-9]{1,18}").fullmatch


def fault(line: int, message: str) -> InputError:
    return InputError(f"line {line}: {message}")


def quoted(token: str) -> str:
    if token == END:
        return "the end of the file"
    return repr(token if len(token) <= 40 else f"{token[:40]}...")


def not_a_number(token: str) -> str:
    hint = "; write decimals with a point, and only spaces between" * ("," in token)
    return f"expected a number, found {quoted(token)}{hint}"


class Numbers:
    """Every number of a file, end to end, and the line that each came from."""

    def __init__(self) -> None:
        self.values = array.array("d")
        self._starts, self._lines = array.array("q"), array.array("q")

    def add(self, values: list[float], line: int) -> int:
        """Append `values`, and return the position of the first."""
        self._starts.append(len(self.values))
        self._lines.append(line)
        self.values.fromlist(values)
        return self._starts[-1]

    def line(self, position: int) -> int:
        return self._lines[bisect.bisect(self._starts, position) - 1]

    def check_from(self, position: int, are_rewards: bool) -> None:
        """Refuse the first of the latest numbers that is out of range."""
        low, high = (-MAX_REWARD, MAX_REWARD) if are_rewards else (0, 1 + 1e-6)
        values = self.values[position:]
        if min(values) < low or max(values) > high:
            at = next(at for at, value in enumerate(values) if not low <= value <= high)
            what = "reward" if are_rewards else "probability"
            message = f"a {what} should be from {low:g} to {high:.3g}, not {values[at]:g}"
            raise fault(self.line(position + at), message)


class Tokens:
    """A stream of tokens. Line breaks mean nothing in the format, except to end a comment."""

    def __init__(self, text: str) -> None:
        lines = (line.partition("#")[0] for line in text.split("\n"))
        self._unread = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
        self._held: tuple[int, str] | None = None  # a line that `_take_plain_line` left
        self._ahead: deque[tuple[str, int]] = deque()
        self.line = 1
        """The line of the last token taken."""

    def _next_line(self) -> tuple[int, str] | None:
        held, self._held = self._held, None
        return held or next(self._unread, None)

    def peek(self, skip: int = 0) -> str:
        while len(self._ahead) <= skip:
            if (line := self._next_line()) is None:
                return END
            self._ahead.extend([(token, line[0]) for token in _TOKEN.findall(line[1])])
        return self._ahead[skip][0]

    def take(self) -> str:
        if not self._ahead and self.peek() == END:
            return END
        token, self.line = self._ahead.popleft()
        return token

    def take_if(self, token: str) -> bool:
        return self.peek() == token and self.take() == token

    def at_number(self, skip: int = 0) -> bool:
        return self.peek(skip) in ("+", "-") or is_number(self.peek(skip)) is not None

    def at_lone_number(self) -> bool:
        return self.at_number() and not self.at_number(2 if self.peek() in ("+", "-") else 1)

    def take_number(self) -> float:
        token = self.take()
        if token in ("+", "-"):  # the format lets a sign stand apart
            token += self.take()
        if not is_number(token):
            raise self.fault(not_a_number(token))
        return float(token)

    def take_numbers(self, numbers: Numbers) -> int:
        """Move the numbers that come next into `numbers`, and say how many there were."""
        before = len(numbers.values)
        while True:
            if values := self._take_plain_line():
                numbers.add(values, self.line)
            elif self.at_number():
                numbers.add([self.take_number()], self.line)
            else:
                return len(numbers.values) - before

    def _take_plain_line(self) -> list[float]:
        """The next line, if it is nothing but numbers: the fast way through large matrices."""
        if self._ahead or (line := self._next_line()) is None:
            return []
        if _PLAIN_NUMBERS.fullmatch(line[1]):
            with contextlib.suppress(ValueError):
                values, self.line = list(map(float, line[1].split())), line[0]
                return values
        self._held = line
        return []

    def fault(self, message: str) -> InputError:
        return fault(self.line, message)
