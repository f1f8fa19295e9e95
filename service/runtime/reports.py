"""An api process's way to a model's report."""

import asyncio
from contextlib import suppress

from oracles.arrays import Data
from service.audit.report import empty_report
from service.runtime.gateway import Gateway
from service.store.errors import Unavailable
from service.store.reports import WHOLE, Stored, document
from service.store.state import ModelState

_PATIENCE = 3.0

_making: dict[tuple[Gateway, str, int | None], asyncio.Task[Data]] = {}


async def read_report(gateway: Gateway, model: str, window: int | None) -> Data:
    """The stored report, with `behind`: how many served rounds it does not cover yet.

    Only a report that nobody keeps up, or one made under other settings, is made now and waited for.
    """
    state, stored, fresh = await _read(gateway, model, window)
    report = stored.report if stored and state.served else empty_report(state.settings)
    if state.served and not fresh:
        if window is not None and stored is None:
            report = await _make(gateway, model, window)
        else:
            with suppress(TimeoutError, Unavailable):
                await asyncio.wait_for(_make(gateway, model, window), _PATIENCE)
                state, stored, _ = await _read(gateway, model, window)
                report = stored.report if stored else report
    return {**report, "window": window, "behind": max(0, state.served - report["as_of_round"])}


async def _read(gateway: Gateway, model: str, window: int | None) -> tuple[ModelState, Stored | None, bool]:
    state, blobs = await gateway.read_documents(model, *dict.fromkeys([WHOLE, document(window)]))
    stored = whole = Stored.read(blobs[0])
    if window is not None and not (
        whole and whole.revision == state.revision and whole.report["rounds"] <= window
    ):
        stored = Stored.read(blobs[-1], window)
    kept_up = stored is not None and (whole is None or stored.labelled >= whole.labelled)
    return state, stored, kept_up and stored is not None and stored.revision == state.revision


def _make(gateway: Gateway, model: str, window: int | None) -> asyncio.Future[Data]:
    """One task for all who ask at once. It goes on when they stop waiting."""
    key = gateway, model, window

    def forget(task: asyncio.Task[Data]) -> None:
        del _making[key]
        if not task.cancelled():
            task.exception()  # which those who still wait are given

    if key not in _making:
        kind = "audit" if window is None else "audit_window"
        _making[key] = asyncio.create_task(gateway.run_task(model, kind, {"window": window}))
        _making[key].add_done_callback(forget)
    return asyncio.shield(_making[key])
