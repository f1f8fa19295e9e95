"""The settings that only some algorithms read."""

from pydantic import BaseModel, ConfigDict, Field


class AlgorithmOptions(BaseModel):
    """Options of the chosen algorithm. Each algorithm ignores those of the others."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    slack: float = Field(
        1.0, ge=0, le=1e6, description="guarded: how far a round may depart from the committee's vote."
    )
