"""The type of a setting that no message quotes, and that is never split or trimmed."""

from typing import NewType

Secret = NewType("Secret", str)
