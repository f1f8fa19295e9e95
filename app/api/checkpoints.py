"""Going back to an earlier policy, and the record of what has changed."""

from functools import partial
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, StrictInt, StrictStr

from app.api.models import Name
from app.api.routing import GatewayOf, router
from oracles.arrays import Data
from service.features.moments import write_moment
from service.store import checkpoints

reading = router("read", tag="Checkpoints")
changing = router("admin", tag="Checkpoints")


class Checkpoint(BaseModel):
    """An earlier policy."""

    id: str
    time: str = Field(description="When it was kept, by the model's clock.")
    rounds: int = Field(description="How many labels it had learned.")


class Checkpoints(BaseModel):
    """Those that can be pinned."""

    checkpoints: list[Checkpoint] = Field(description="Newest first.")


class Change(BaseModel):
    """Something that may explain a turn in the charts."""

    kind: Literal["settings", "pin", "unpin", "baseline_version"]
    time: str = Field(description="By the model's clock.")
    round: int = Field(description="How many served rounds had their labels by then.")
    detail: str


class Changes(BaseModel):
    """The latest 100 of each kind."""

    changes: list[Change] = Field(description="Newest first.")


class Pin(BaseModel):
    """Which policy to serve."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{}]})

    checkpoint: StrictStr | StrictInt | None = Field(
        None, description="An id. By default the present policy."
    )


class Pinned(BaseModel):
    """What is served now."""

    pinned: str | None = Field(description="The checkpoint's id, or null for the learner's latest policy.")


@reading.get("/models/{name}/checkpoints")
async def list_checkpoints(name: Name, gateway: GatewayOf) -> Checkpoints:
    """Up to 12 earlier policies, which are further apart the older they are, and reach back six weeks."""
    return Checkpoints(checkpoints=_shown(await gateway.with_store(name, checkpoints.read_checkpoints)))


@reading.get("/models/{name}/changes")
async def list_changes(name: Name, gateway: GatewayOf) -> Changes:
    """The changes of settings, the pins, and the new versions of the baseline."""
    return Changes(changes=_shown(await gateway.with_store(name, checkpoints.read_changes)))


@changing.post("/models/{name}/pin")
async def pin(name: Name, gateway: GatewayOf, wanted: Pin | None = None) -> Pinned:
    """Serve one policy from the next prediction on. Labels, learning and the monitor go on."""
    identity = None if wanted is None or wanted.checkpoint is None else str(wanted.checkpoint)
    await gateway.with_store(name, partial(checkpoints.pin, identity=identity))
    return Pinned(pinned=(await gateway.get_model(name)).pinned)


@changing.delete("/models/{name}/pin")
async def unpin(name: Name, gateway: GatewayOf) -> Pinned:
    """Serve the learner's latest policy again, with all that it has learned meanwhile."""
    await gateway.with_store(name, checkpoints.unpin)
    return Pinned(pinned=(await gateway.get_model(name)).pinned)


def _shown(entries: list[Data]) -> list[Data]:
    return [own | {"time": write_moment(own["time"])} for own in reversed(entries)]
