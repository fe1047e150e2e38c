"""The keys of one mapping in a preset, as words, flags and numbers."""

from iirforge.io import numerals
from iirforge.model.errors import InputError


class Keys:
    """This wraps a mapping and records the keys that are read, so that none is overlooked."""

    def __init__(self, body: object) -> None:
        if not isinstance(body, dict):
            raise InputError(f"{body!r:.40} stands where keys and their values should be: mend it")
        self._left = {key.lower(): value for key, value in body.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self._left

    def take(self, key: str, default: object = None) -> object:
        return self._left.pop(key, default)

    def part(self, key: str) -> "Keys":
        if key not in self:
            raise InputError(f"the key {key!r:.40} is missing: add it")
        return Keys(self.take(key))

    def listed(self, key: str) -> list[object]:
        if not isinstance(found := self.take(key, []), list):
            raise InputError(f"{key} must be a list, not {found!r:.40}")
        return found

    def word(self, key: str, default: str = "") -> str:
        return str(self.take(key, default)).strip().lower()

    def flag(self, key: str, *, default: bool = False) -> bool:
        if (word := self.word(key, str(default))) not in ("true", "false"):
            raise InputError(f"{key} must be true or false, not {word!r:.40}")
        return word == "true"

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and key not in self:
            return default
        text = self.word(key)
        if not (plain := numerals.plain(text)) or numerals.doubtful(text, ","):
            raise InputError(f"{key} must be a number, not {text!r:.40}")
        return float(plain)

    def finish(self) -> None:
        if self._left:
            raise InputError(f"the key {min(self._left)!r:.40} has no meaning here: remove it")
