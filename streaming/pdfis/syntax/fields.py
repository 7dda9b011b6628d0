"""Typed reading of a dictionary's entries. A missing or ill-typed one is a `syntax` error that names it."""

from collections.abc import Callable

from pdfis.syntax.values import Dictionary, Value
from pdfis.violations import DocumentError, Rule

# Follows a reference to its value, and returns any other value as it is.
Resolve = Callable[[Value], Value]


class Fields:
    def __init__(self, entries: Dictionary, resolve: Resolve) -> None:
        self.entries = entries
        self.resolve = resolve

    def get(self, key: str) -> Value:
        return self.resolve(self.entries.get(key))

    def integer(self, key: str, default: int | None = None, least: int | None = None) -> int:
        if type(value := self.entries.get(key, default)) is not int:
            value = self._or_default(key, default)
            if isinstance(value, float) and value.is_integer():
                value = int(value)
        if type(value) is not int or (least is not None and value < least):
            raise _wrong(key, "a whole number" + ("" if least is None else f" of at least {least}"))
        return value

    def flag(self, key: str) -> bool:
        if key not in self.entries:
            return False
        if not isinstance(value := self._or_default(key, False), bool):
            raise _wrong(key, "true or false")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        return _as_number(self._or_default(key, default), key, "a number")

    def numbers(self, key: str, count: int, default: tuple[float, ...] | None = None) -> tuple[float, ...]:
        value, wanted = self.get(key), f"an array of {count} numbers"
        if value is None and default is not None:
            return default
        if not isinstance(value, list) or len(value) != count:
            raise _wrong(key, wanted)
        return tuple(_as_number(self.resolve(each), key, wanted) for each in value)

    def only(self, key: str) -> Value:
        """The value, unwrapped if it is an array of one, as /Filter and /DecodeParms may be."""
        value = self.get(key)
        if isinstance(value, list) and len(value) <= 1:
            return self.resolve(value[0]) if value else None
        return value

    def nested(self, key: str) -> "Fields":
        """The fields of a dictionary inside this one; none if the key is absent."""
        value = self.only(key)
        if value is not None and not isinstance(value, dict):
            raise _wrong(key, "a dictionary")
        return Fields(value or {}, self.resolve)

    def _or_default(self, key: str, default: Value) -> Value:
        value = self.get(key)
        return default if value is None else value


def _as_number(value: Value, key: str, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise _wrong(key, wanted)
    return float(value)


def _wrong(key: str, wanted: str) -> DocumentError:
    return DocumentError(Rule.SYNTAX, f"set /{key} to {wanted}")
