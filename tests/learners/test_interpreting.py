"""A process with no compiled code answers at once, and as it will once it has some."""

import json
import subprocess
import sys

import numpy as np

from service.common import codec
from tests.harness import environment
from tests.learners.streams import LEARNERS, settings, stream, trained

ASKED = [{"channel": "phone", "plan": "paid", "age": 31.0}, {"channel": "mars"}, {}]
COLD = f"""
import json, os, sys, threading
from pathlib import Path
from oracles import kernel_cache
from oracles.interpreting import without_waiting
from service.common import codec
from service.learners.policy import Policy

kernel_cache.missed.set()
kernel_cache.KernelCache.load_overload = lambda *_: threading.Event().wait()  # a compiler that never ends
for structure, weights in codec.unpack(Path(sys.argv[1]).read_bytes()):
    policy = Policy.load(structure, weights)
    forecast, mix, groups, _ = without_waiting(lambda: policy.decide({ASKED}, [None, 1, 0]))
    print(json.dumps([forecast.tolist(), mix.tolist(), groups]), flush=True)
os._exit(0)
"""


def test_kernels_that_run_as_python_give_the_same_answers(tmp_path):
    rounds = [r._replace(context=r.context | {"age": float(at % 50)}) for at, r in enumerate(stream(300))]
    models = [
        settings(name, refresh_every=100) for name in LEARNERS if "guarded" in name or "per_group" in name
    ]
    learners = [trained(model, rounds[:size]) for model in models for size in (0, 300)]
    published = [(own.structure, own.weights) for own in (learner.publish() for learner in learners)]
    (tmp_path / "policies").write_bytes(codec.pack(published))
    command = [sys.executable, "-c", COLD, tmp_path / "policies"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    for learner, line in zip(learners, done.stdout.splitlines(), strict=True):
        (forecast, mix, groups), compiled = json.loads(line), learner.policy.decide(ASKED, [None, 1, 0])
        np.testing.assert_allclose(np.hstack([forecast, mix]), np.hstack(compiled[:2]), atol=1e-9)
        assert groups == compiled.groups
