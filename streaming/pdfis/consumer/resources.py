"""Resource names. In PDF/is a name ends in its object number, and the dictionary only confirms it (4.10)."""

import re
from collections.abc import Iterator

from pdfis.consumer.store import MAX_REFERENCE_CHAIN, Store
from pdfis.consumer.tables import Finding
from pdfis.syntax.fields import Fields
from pdfis.syntax.values import Dictionary, Ref, Value
from pdfis.violations import DocumentError, Rule, quoted

MAX_NAMES_PER_PAGE = 65_536

_TRAILING_NUMBER = re.compile(r"(?<![0-9])[0-9]{1,12}\Z")


class NumberedNames:
    """PDF/is: nothing waits for the resource dictionary."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._drawn: dict[str, int] = {}
        self._profiles: dict[int, str | None] = {}

    def image(self, name: str) -> int:
        self._drawn[name] = number = _number_in(name)
        if len(self._drawn) > MAX_NAMES_PER_PAGE:
            raise DocumentError(Rule.LIMIT_EXCEEDED, f"draw at most {MAX_NAMES_PER_PAGE} images on a page")
        return number

    def color_space(self, name: str) -> Value:
        return Ref(_number_in(name))

    def note_color_space(self, stated: Value) -> None:
        name = stated if isinstance(stated, str) and not stated.startswith("Device") else None
        if (profile := self._profile(self.color_space(name) if name else stated)) is not None:
            self._profiles[profile] = name or self._profiles.get(profile)

    def confirm_color_spaces(self, listed: Dictionary) -> Iterator[Finding]:
        """Compares what the images used with the dictionary's /ColorSpace."""
        profiles = {name: self._profile(entry) for name, entry in listed.items()}
        known = set(profiles.values())
        for profile, name in self._profiles.items():
            if name and profiles.get(name, profile) != profile:
                yield Rule.WRONG_VALUE, f"map {quoted(name)} to the ICC profile in object {profile}"
            elif name not in profiles if name else profile not in known:
                what = quoted(name) if name else f"the colour space of object {profile}"
                yield Rule.MISSING_KEY, f"list {what} in the page's resource dictionary"

    def _profile(self, value: Value) -> int | None:
        """The object number of a colour space's ICC profile, which need no longer be held."""
        for _ in range(MAX_REFERENCE_CHAIN):
            match value:
                case Ref(number) if (held := self._store.find(number)) and not held.item.is_stream:
                    value = held.item.value
                case Ref(number):
                    return number
                case ["ICCBased", profile]:
                    value = profile
        return None

    def confirm_images(self, listed: Dictionary) -> Iterator[Finding]:
        """Compares what was drawn with the dictionary's /XObject."""
        for name, number in self._drawn.items():
            entry = listed.get(name)
            if entry is None:
                yield Rule.MISSING_KEY, f"list {quoted(name)} in the page's resource dictionary"
            elif not isinstance(entry, Ref) or entry.number != number:
                # Any other PDF reader would have drawn a different page.
                message = f"the resources map {quoted(name)} to another object than {number}; rename it"
                raise DocumentError(Rule.OBJECT_ORDER, message)


class ListedNames:
    """PDFax: the resource dictionary comes first and names are looked up in it."""

    def __init__(self, resources: Fields) -> None:
        self._resources = resources
        self._images = resources.nested("XObject").entries

    def image(self, name: str) -> int:
        if not isinstance(entry := self._images.get(name), Ref):
            raise _unlisted(name)
        return entry.number

    def color_space(self, name: str) -> Value:
        if (entry := self._resources.nested("ColorSpace").entries.get(name)) is None:
            raise _unlisted(name)
        return entry


Names = NumberedNames | ListedNames


def _number_in(name: str) -> int:
    if not (found := _TRAILING_NUMBER.search(name)):
        message = f"end the resource name {quoted(name)} in its object's number, as in /Im8"
        raise DocumentError(Rule.OBJECT_ORDER, message)
    return int(found[0])


def _unlisted(name: str) -> DocumentError:
    return DocumentError(Rule.OBJECT_ORDER, f"list {quoted(name)} in the page's resource dictionary")
