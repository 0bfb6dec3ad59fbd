"""Words for a key or value that is not one of those allowed."""

import difflib
import re
from collections.abc import Iterable

from vbpinf.errors import VbpinfError

_MOST_LISTED = 50
_SLIP = 0.8  # Two swapped letters of five leave so much alike.
# Values for which the nearest valid one would be a wrong guess.
_NOT_BUILT = {
    r"datatype=codon\d*": "a codon model, which is not built. Use partitions=codon",
    r"tree_prior=(?:fbd|fossil.*)": "fossilized birth-death, which is not built",
}


def suggestion(given: str, valid: Iterable[str], kind: str) -> str:
    """The sentences to follow a refusal: the nearest valid choice, if one is near, and the list."""
    choices = list(valid)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(given.lower(), by_lower_case, n=1)
    return _offered(by_lower_case[close[0]] if close else None, choices, kind)


def key_suggestion(given: str, valid: Iterable[str], dotted: Iterable[str] = ()) -> str:
    """Only a slip of the finger, a key cut short, or a `dotted` key without its group is guessed."""
    choices = list(valid)
    group = given.partition(".")[0]
    word, names = _within(group, given), {_within(group, choice): choice for choice in choices}
    guesses = [key for key in dotted if key.rpartition(".")[2] == word]
    guesses += [names[name] for name in difflib.get_close_matches(word, names, 1, _SLIP)]
    guesses += [choice for name, choice in names.items() if len(word) > 2 and name.startswith(word)]
    return _offered(next(iter(guesses), None), choices, "keys")


def _within(group: str, key: str) -> str:
    return key.removeprefix(f"{group}.").lower()


def _offered(guess: str | None, choices: list[str], kind: str) -> str:
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    asked = f" Did you mean {guess}?" if guess else ""
    return f"{asked} Valid {kind}: {', '.join(choices[:_MOST_LISTED])}{more}."


def in_known_case(value: str, valid: Iterable[str]) -> str:
    """The valid choice that `value` spells in any letter case, or else `value`."""
    choices = list(valid)
    return value if value in choices else {name.lower(): name for name in choices}.get(value.lower(), value)


def check_choice(key: str, value: object, valid: Iterable[str]) -> None:
    choices = list(valid)
    if value not in choices:
        for pattern, what in _NOT_BUILT.items():
            if re.fullmatch(pattern, f"{key}={value}", re.IGNORECASE):
                raise VbpinfError(f"{key}={value} asks for {what}.")
        raise VbpinfError(f"{key}={value} is not known.{suggestion(str(value), choices, 'values')}")


def not_installed(what: str, extra: str) -> VbpinfError:
    return VbpinfError(f'{what} is not installed. In vbpinf\'s source folder, run: pip install ".[{extra}]"')
