"""The base of everything a user declares with keyword arguments."""

from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError, located, unknown


class Spec(BaseModel):
    """An immutable declaration that turns its first fault into one InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    kind: ClassVar[str]

    def __init__(self, /, **keys: Any) -> None:
        name = keys.get("name")
        with located(self.kind if name is None else f"{self.kind} {name!r}"):
            known = type(self).model_fields
            for key in keys:
                if key not in known:
                    raise unknown("key", key, known)
            try:
                super().__init__(**{k: v for k, v in keys.items() if v is not None})
            except ValidationError as error:
                raise InputError(_first_fault(error)) from None
            self._check()

    def _check(self) -> None:
        """Check what involves more than one key."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. None removes a key."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    key = fault["loc"][0]
    if fault["type"] == "missing":
        return f"the key {key!r} is missing"
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}"
    return f"{key}: {fault['msg'][0].lower()}{fault['msg'][1:]}, got {fault['input']!r}"
