import subprocess
import sys

from tests.learners.streams import settings, stream, trained

SERVE_AND_LEARN = """
import sys
from service.learners.learner import Learner
from service.learners.warm_up import warm_up_learning
from tests.learners.streams import decide, stream

warm_up_learning()
learner = Learner.restore(sys.stdin.buffer.read())
decide(learner.policy)
learner.learn(stream(50))
print(learner.rounds, "sklearn" in sys.modules)
"""


def test_an_api_or_a_learner_never_imports_scikit_learn(pytestconfig):
    snapshot = trained(settings("guarded", refresh_every=200), stream(400)).snapshot()
    command = [sys.executable, "-c", SERVE_AND_LEARN]
    done = subprocess.run(command, input=snapshot, cwd=pytestconfig.rootpath, capture_output=True)
    assert done.stdout == b"450 False\n", done.stderr.decode()
