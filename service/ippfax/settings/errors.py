"""The one error of the settings. Its message names the setting and never quotes a secret."""

from collections.abc import Iterable
from difflib import get_close_matches


class SettingsError(Exception):
    pass


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    close = get_close_matches(word, list(known), n=1, cutoff=0.75)
    return f"; did you mean {close[0]}?" if close else ""
