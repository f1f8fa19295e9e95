"""The jobs of a task and their outcomes. They stay under the model's keys; the broker only points to them."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from service.store import scripts
from service.store.keys import model_key
from service.store.model import ModelStore
from service.store.scripts import Argument

_CLAIM_MILLISECONDS = 5_000
"""A job whose worker has been silent for this long may be run by another."""

_ORPHAN_MILLISECONDS = 60_000


class Claim(NamedTuple):
    """A job that a worker has taken."""

    job: int
    attempt: int
    payload: bytes


class TaskStore:
    """A job's payload is dropped when it is done, and a task that nobody polls expires."""

    def __init__(self, model: ModelStore, task_id: str) -> None:
        self.model = model
        self.id = task_id
        self._key = model_key(model.name, "task:" + task_id)

    def submit(self, payloads: Sequence[bytes]) -> None:
        """Store the jobs."""
        self.model.run("task_submit", _ORPHAN_MILLISECONDS, *payloads, key=self._key)

    def poll(self) -> tuple[Literal["lost", "done", "running"], Any]:
        """The outcomes once all are in; until then, the number of jobs that nobody is running."""
        status, found = self.model.run("task_poll", _ORPHAN_MILLISECONDS, key=self._key)
        return status.decode(), found

    def withdraw(self) -> None:
        """Remove all of it. Workers then skip its jobs, and drop their outcomes."""
        self._run("task_withdraw")

    def claim(self, finished: tuple[int, bytes] | None = None) -> Claim | None:
        """Store the index and outcome of a finished job, and take a job that nobody is running."""
        claimed = self._run("task_claim", _CLAIM_MILLISECONDS, *(finished or ()))
        return Claim(*claimed) if claimed else None

    def renew(self, index: int) -> None:
        """Show that a job is still being run."""
        self._run("task_hold", index, _CLAIM_MILLISECONDS)

    def release(self, index: int) -> None:
        """Leave a job for another attempt."""
        self._run("task_hold", index, 0)

    def finish(self, index: int, outcome: bytes) -> None:
        """Store a job's outcome and take no other."""
        self._run("task_claim", 0, index, outcome)

    def _run(self, script: str, *arguments: Argument) -> Any:
        return scripts.run(self.model.client, script, (*self.model.keys, self._key), *arguments)
