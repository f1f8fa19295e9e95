"""What a user may declare about a feature."""

import re
from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from service.features.times import DateOrder

Role = Literal["input", "ignore", "audit_only"]

ROW_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|__index_level_\d+__")
"""The names that pandas gives to a frame's index when it reads a saved one back."""


class FeatureSettings(BaseModel):
    """What is known of a feature beforehand. No feature has to be declared."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    type: Literal["number", "numeric", "category", "categorical", "time"] | None = Field(
        None,
        description="A `category` is never ordered, even if it is a number or a date. A `number` refuses "
        "text. A `time` may also be sent as seconds since 1970.",
    )
    role: Role = Field("input", description="`audit_only` is reported on, but can never change an action.")
    exact: bool = Field(
        False, exclude_if=lambda exact: not exact, description="Text is a category, exactly as it is spelled."
    )
    date_order: DateOrder | None = Field(
        None, exclude_if=lambda order: order is None, description="Whether 01/02/2024 has the day first."
    )

    @property
    def is_category(self) -> bool:
        """Whether its values have no order."""
        return self.type in ("category", "categorical")


def role_of(feature: str, declared: Mapping[str, FeatureSettings]) -> Role:
    """One that is declared passes its role on to the features nested in it. A row index is no input."""
    name = feature
    while name not in declared:
        name, dot, _ = name.rpartition(".")
        if not dot:
            return "audit_only" if ROW_INDEX.fullmatch(feature) else "input"
    return declared[name].role
