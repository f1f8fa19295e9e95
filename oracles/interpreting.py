"""Answering before a kernel is compiled: it runs as plain Python, while a thread compiles it."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np

from oracles.kernel_cache import missed

_Value = TypeVar("_Value")


class _State(threading.local):
    mode: Literal["waiting", "not waiting", "interpreting"] = "waiting"


_state = _State()


def without_waiting(work: Callable[[], _Value]) -> _Value:
    """Do a little work that changes nothing, without waiting for any compiler."""
    _state.mode = "not waiting"
    try:
        return work()
    except ArithmeticError:  # Python raises where compiled code gives an infinity or wraps around
        _state.mode = "waiting"
        return work()
    finally:
        _state.mode = "waiting"


def allow_interpreting(dispatcher: Any) -> None:
    """numba asks `_compile_for_args` what to call whenever it has no code for the arguments' types."""
    compile_for, threads = dispatcher._compile_for_args, dict[tuple[object, ...], threading.Thread]()

    def choose(*arguments: object) -> object:
        if _state.mode == "interpreting":
            return dispatcher.py_func
        if _state.mode == "not waiting":
            types = tuple(map(dispatcher.typeof_pyval, arguments))
            if types not in threads:
                threads[types] = threading.Thread(target=compile_for, args=arguments, daemon=True)
                threads[types].start()
            while threads[types].is_alive():
                if missed.is_set():
                    return partial(_interpret, dispatcher.py_func)
                threads[types].join(0.005)  # loading it from disk is worth waiting for
        return compile_for(*arguments)

    dispatcher._compile_for_args = choose


def _interpret(function: Callable[..., _Value], *arguments: object) -> _Value:
    _state.mode = "interpreting"
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    finally:
        _state.mode = "not waiting"
