"""Resource names. In PDF/is a name ends in its object number, and the dictionary only confirms it (4.10)."""

import re
from collections.abc import Iterator

from pdfis.consumer.tables import Finding
from pdfis.syntax.fields import Fields
from pdfis.syntax.values import Dictionary, Ref, Value
from pdfis.violations import DocumentError, Rule, quoted

MAX_NAMES_PER_PAGE = 65_536

_TRAILING_NUMBER = re.compile(r"(?<![0-9])[0-9]{1,12}\Z")


class NumberedNames:
    """PDF/is: nothing waits for the resource dictionary."""

    def __init__(self) -> None:
        self._drawn: dict[str, int] = {}

    def image(self, name: str) -> int:
        self._drawn[name] = number = _number_in(name)
        if len(self._drawn) > MAX_NAMES_PER_PAGE:
            raise DocumentError(Rule.LIMIT_EXCEEDED, f"draw at most {MAX_NAMES_PER_PAGE} images on a page")
        return number

    def color_space(self, name: str) -> Value:
        return Ref(_number_in(name))

    def confirm(self, listed: Dictionary) -> Iterator[Finding]:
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


def _number_in(name: str) -> int:
    if not (found := _TRAILING_NUMBER.search(name)):
        message = f"end the resource name {quoted(name)} in its object's number, as in /Im8"
        raise DocumentError(Rule.OBJECT_ORDER, message)
    return int(found[0])


def _unlisted(name: str) -> DocumentError:
    return DocumentError(Rule.OBJECT_ORDER, f"list {quoted(name)} in the page's resource dictionary")
