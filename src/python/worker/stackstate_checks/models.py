"""The pydantic models of StackState's events, and the bases for a check's own models."""

from __future__ import annotations

from typing import Annotated, Any, Optional

from pydantic import AfterValidator, AnyUrl, BaseModel, ConfigDict, model_validator

# A URL that stays the text that was given.
AnyUrlStr = Annotated[str, AfterValidator(lambda text: AnyUrl(text) and text)]


class ForgivingBaseModel(BaseModel):
    def __init__(self, fields: dict[str, Any] | None = None, /, **named: Any) -> None:
        """Older checks pass the fields as one dictionary."""
        super().__init__(**{**(fields or {}), **named})

    @model_validator(mode="before")
    @classmethod
    def _none_means_default(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        optional = {field.alias or name for name, field in cls.model_fields.items() if not field.is_required()}
        return {name: value for name, value in given.items() if value is not None or name not in optional}

    def get(self, field: str, default: Any = None) -> Any:
        return getattr(self, field, default)


class StrictBaseModel(ForgivingBaseModel):
    model_config = ConfigDict(extra="forbid")


class SourceLink(StrictBaseModel):
    title: str
    url: AnyUrlStr


class TopologyEventContext(StrictBaseModel):
    source: str
    category: str
    # Python 3.9 cannot evaluate `str | None`, and pydantic must.
    source_identifier: Optional[str] = None  # noqa: UP045
    element_identifiers: list[str] = []
    data: Any = None
    source_links: list[SourceLink] = []


class Event(ForgivingBaseModel):
    """The runner checks an event's fields, as it does for any check."""

    model_config = ConfigDict(extra="allow")


def to_data(value: Any) -> Any:
    """Turns models into plain data, and leaves out what is None or empty text, as StackState does."""
    value = from_model(value)
    if isinstance(value, dict):
        return {key: to_data(item) for key, item in value.items() if item not in (None, "")}
    if isinstance(value, (list, tuple, set)):
        return [to_data(item) for item in value if item not in (None, "")]
    return value


def from_model(value: Any) -> Any:
    """Older checks use the models of schematics, which have `to_primitive`."""
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return value.to_primitive() if hasattr(value, "to_primitive") else value
