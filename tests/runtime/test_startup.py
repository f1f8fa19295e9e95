import subprocess
import sys

from tests.learners.streams import settings, stream, trained

SERVE_AND_LEARN = """
import sys
from numba.core.dispatcher import Dispatcher
from service.learners.learner import Learner
from service.runtime.startup import compile_kernels
from tests.learners.streams import decide, stream

def loaded():
    modules = [own for name, own in sys.modules.items() if name.startswith(("oracles", "service"))]
    kernels = [own for module in modules for own in vars(module).values() if isinstance(own, Dispatcher)]
    return {(kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

compile_kernels()
before, learner = loaded(), Learner.restore(sys.stdin.buffer.read())
decide(learner.policy)
learner.learn(stream(50))
print(bool(before), loaded() - before, "sklearn" in sys.modules)
"""


def test_an_api_or_a_learner_starts_with_every_kernel_that_it_needs_and_without_scikit_learn(pytestconfig):
    snapshot = trained(settings("guarded", refresh_every=200), stream(400)).snapshot()
    command = [sys.executable, "-c", SERVE_AND_LEARN]
    done = subprocess.run(command, input=snapshot, cwd=pytestconfig.rootpath, capture_output=True)
    assert done.stdout == b"True set() False\n", done.stderr.decode()
