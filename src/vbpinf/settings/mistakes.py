"""Words for a key or value that is not one of those allowed."""

import difflib
from collections.abc import Iterable

from vbpinf.errors import VbpinfError

_MOST_LISTED = 40


def suggestion(given: str, valid: Iterable[str], kind: str) -> str:
    """The sentences to follow a refusal: the nearest valid choice, if one is near, and the list."""
    choices = list(valid)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(given.lower(), by_lower_case, n=1)
    guess = f" Did you mean {by_lower_case[close[0]]}?" if close else ""
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"{guess} Valid {kind}: {', '.join(choices[:_MOST_LISTED])}{more}."


def in_known_case(value: str, valid: Iterable[str]) -> str:
    """The valid choice that `value` spells in any letter case, or else `value`."""
    choices = list(valid)
    return value if value in choices else {name.lower(): name for name in choices}.get(value.lower(), value)


def check_choice(key: str, value: object, valid: Iterable[str]) -> None:
    choices = list(valid)
    if value not in choices:
        raise VbpinfError(f"{key}={value} is not known.{suggestion(str(value), choices, 'values')}")
