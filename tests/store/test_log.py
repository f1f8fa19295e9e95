import random

import pytest

from service.learners.learner import Learner
from service.learners.policy import Published
from service.store.lease import Lease
from service.store.model import Snapshot
from service.store.scripts import Fenced
from tests.harness import wait_until
from tests.traffic import customers


def numbered(start, stop):
    return [({"n": n}, n % 2) for n in range(start, stop)]


def test_any_range_reads_the_same_across_blocks_and_tail(rig):
    rig.learn(numbered(0, 3_000))
    rig.catch_up()
    rig.learn(numbered(3_000, 5_500))
    assert 2_048 <= rig.state().sealed < 3_000
    rng = random.Random(0)
    edges = [0, 1, 255, 256, 257, rig.state().sealed, 5_499, 5_500, 6_000]
    for start, stop in [(a, b) for a in edges for b in edges] + [
        rng.sample(range(5_500), 2) for _ in range(9)
    ]:
        assert [row.context["n"] for row in rig.log(start, stop)] == list(range(start, min(stop, 5_500)))


def test_large_rounds_are_read_in_bounded_runs(rig):
    context = {f"text{n}": "x" * 10_000 for n in range(10)}
    rig.learn([(context, 1)] * 120)
    runs = [entries for _, entries in rig.store().entries(0, 120)]
    assert sum(map(len, runs)) == 120
    assert len(runs) > 1


def test_history_limit_trims_only_what_a_snapshot_covers(rig):
    rig.put(history_limit=300)
    rig.learn(numbered(0, 1_000))
    rig.catch_up()
    rig.learn(numbered(1_000, 3_000))
    lease = Lease(rig.store(), 60)
    lease.acquire()
    lease.save(rig.store().snapshot(), keep_from=rig.state().start)
    lease.release()
    assert (rig.state().first, rig.state().start) == (1_000, 2_700)
    assert len(rig.log(1_000)) == 2_000

    rig.catch_up()
    assert Learner.restore(rig.store().snapshot().learner).rounds == 3_000
    assert 300 <= len(rig.log()) < 300 + 256
    assert rig.log(rig.state().start)[0].context["n"] == 2_700


def test_a_learner_whose_lease_has_passed_on_can_write_nothing(rig):
    rig.learn(numbered(0, 10))
    sleeper = Lease(rig.store(), 0.05)
    assert sleeper.acquire()
    wait_until(lambda: not rig.state().leased)
    successor = rig.take_over()
    successor.step()
    before = rig.client.hgetall(rig.store().keys.state)

    for write in (
        lambda: sleeper.publish(11, 1, Published("id", b"structure", b"weights", b"columns", 0)),
        lambda: sleeper.save(Snapshot(10, 1, b"learner"), 10),
        lambda: sleeper.seal(0, [b"entry"]),
        sleeper.release,
    ):
        with pytest.raises(Fenced):
            write()
    Lease.renew([sleeper, successor.lease])
    assert (sleeper.lost, successor.lease.lost, sleeper.acquire()) == (True, False, False)
    assert rig.client.hgetall(rig.store().keys.state) == before


def test_a_successor_counts_each_round_once_and_never_publishes_an_older_policy(rig):
    rig.learn(customers(100))
    rig.catch_up()
    rig.learn(customers(2_400))
    killed = rig.take_over()
    while killed.step():
        pass
    killed.lease.release()
    assert (rig.store().snapshot().position, rig.state().learned) == (100, 2_500)

    successor = rig.take_over()
    while successor.step():
        assert rig.state().learned == 2_500
    successor.end()
    assert Learner.restore(rig.store().snapshot().learner).rounds == 2_500
