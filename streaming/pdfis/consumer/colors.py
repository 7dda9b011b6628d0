"""Colour space objects as the renderer's colour spaces. ICC profiles are taken as sRGB (4.12, option 1)."""

from collections.abc import Callable

from pdfis.render.scene import Calibrated, ColorSpace, Direct, Indexed, Lab
from pdfis.syntax.fields import Fields, Resolve
from pdfis.syntax.values import Value
from pdfis.violations import DocumentError, Rule, quoted

DEVICE_SPACES = {"DeviceGray": Direct(1), "DeviceRGB": Direct(3)}
_IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


class ColorSpaces:
    """`named` finds a resource name's value; `stream` returns a referenced stream's plain data."""

    def __init__(
        self,
        allowed: tuple[str, ...],
        resolve: Resolve,
        named: Callable[[str], Value],
        stream: Callable[[Value], bytes],
    ) -> None:
        self._allowed = allowed
        self._resolve = resolve
        self._named = named
        self._stream = stream
        self.saw_device_color = False

    def read(self, value: Value) -> ColorSpace:
        match self._look_up(value):
            case ["Indexed", base, highest, table] if "Indexed" in self._allowed:
                return self._indexed(self._direct(self._look_up(base)), self._resolve(highest), table)
            case other:
                return self._direct(other)

    def _look_up(self, value: Value) -> Value:
        value = self._resolve(value)
        if isinstance(value, str) and not value.startswith("Device") and value != "Pattern":
            value = self._resolve(self._named(value))
        # /Cs6 may name the profile itself (4.10).
        return ["ICCBased", value] if isinstance(value, dict) else value

    def _direct(self, value: Value) -> Direct | Calibrated | Lab:
        match value:
            case str(family) | [str(family)] if family in DEVICE_SPACES:
                self.saw_device_color = True
                return DEVICE_SPACES[family]
            case [str(family), parameters] if family in self._allowed and family != "Indexed":
                if isinstance(entries := self._resolve(parameters), dict):
                    return _with_parameters(family, Fields(entries, self._resolve))
            case str(family) | [str(family), *_]:
                message = f"the colour space {quoted(family)} is not allowed here; use ICCBased gray or RGB"
                raise DocumentError(Rule.PROHIBITED_CONTENT, message)
        raise DocumentError(Rule.SYNTAX, "set /ColorSpace to [/ICCBased profile]")

    def _indexed(self, base: Direct | Calibrated | Lab, highest: Value, table: Value) -> Indexed:
        if type(highest) is not int or not 0 <= highest <= 255:
            raise DocumentError(Rule.SYNTAX, "give the Indexed colour space a highest index of 0 to 255")
        palette = self._resolve(table)
        if not isinstance(palette, bytes):
            palette = self._stream(table)
        if len(palette) < (size := (highest + 1) * base.components):
            raise DocumentError(Rule.SYNTAX, f"give the Indexed colour space a table of {size} bytes")
        return Indexed(base, palette[:size])


def _with_parameters(family: str, fields: Fields) -> Direct | Calibrated | Lab:
    if family == "ICCBased":
        if (components := fields.integer("N")) not in (1, 3):
            message = f"the ICC profile has {components} components; use gray or RGB"
            raise DocumentError(Rule.PROHIBITED_CONTENT, message)
        return Direct(components)
    white = _positive("WhitePoint", fields.numbers("WhitePoint", 3))
    if family == "Lab":
        return Lab(white, fields.numbers("Range", 4, (-100, 100, -100, 100)))
    if family == "CalGray":
        return Calibrated(white, _positive("Gamma", (fields.number("Gamma", 1),)))
    gamma = _positive("Gamma", fields.numbers("Gamma", 3, (1, 1, 1)))
    return Calibrated(white, gamma, fields.numbers("Matrix", 9, _IDENTITY))


def _positive(key: str, numbers: tuple[float, ...]) -> tuple[float, ...]:
    if min(numbers) <= 0:
        raise DocumentError(Rule.SYNTAX, f"use only numbers above zero in /{key}")
    return numbers
