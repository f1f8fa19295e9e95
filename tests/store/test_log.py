import random

import pytest

from service.learners.learner import Learner
from service.store.lease import Lease
from service.store.model import Snapshot
from service.store.scripts import Fenced
from tests.harness import wait_until
from tests.traffic import customers


def numbered(start, stop):
    return [({"n": n}, n % 2) for n in range(start, stop)]


def test_any_range_reads_the_same_across_blocks_and_tail(bench):
    bench.learn(numbered(0, 3_000))
    bench.catch_up()
    bench.learn(numbered(3_000, 5_500))
    assert 2_048 <= bench.state().sealed < 3_000
    rng = random.Random(0)
    edges = [0, 1, 255, 256, 257, bench.state().sealed, 5_499, 5_500, 6_000]
    for start, stop in [(a, b) for a in edges for b in edges] + [
        rng.sample(range(5_500), 2) for _ in range(9)
    ]:
        assert [row.context["n"] for row in bench.log(start, stop)] == list(range(start, min(stop, 5_500)))


def test_large_rounds_are_read_in_bounded_runs(bench):
    context = {f"text{n}": "x" * 10_000 for n in range(10)}
    bench.learn([(context, 1)] * 120)
    runs = [entries for _, entries in bench.store().entries(0, 120)]
    assert sum(map(len, runs)) == 120
    assert len(runs) > 1


def test_history_limit_trims_only_what_a_snapshot_covers(bench):
    bench.put(history_limit=300)
    bench.learn(numbered(0, 1_000))
    bench.catch_up()
    bench.learn(numbered(1_000, 3_000))
    lease = Lease(bench.store(), 60)
    lease.acquire()
    lease.save(bench.store().snapshot(), keep_from=bench.state().start)
    lease.release()
    assert (bench.state().first, bench.state().start) == (1_000, 2_700)
    assert len(bench.log(1_000)) == 2_000

    bench.catch_up()
    assert Learner.restore(bench.store().snapshot().learner).rounds == 3_000
    assert 300 <= len(bench.log()) < 300 + 256
    assert bench.log(bench.state().start)[0].context["n"] == 2_700


def test_a_learner_whose_lease_has_passed_on_can_write_nothing(bench):
    bench.learn(numbered(0, 10))
    sleeper = Lease(bench.store(), 0.05)
    assert sleeper.acquire()
    wait_until(lambda: not bench.state().leased)
    successor = bench.take_over()
    successor.step()
    before = bench.client.dump(bench.store().keys.state)

    for write in (
        lambda: sleeper.publish(11, 1, "id", b"structure", b"weights"),
        lambda: sleeper.save(Snapshot(10, 1, b"learner"), 10),
        lambda: sleeper.seal(0, [b"entry"]),
        sleeper.release,
    ):
        with pytest.raises(Fenced):
            write()
    Lease.renew([sleeper, successor.lease])
    assert (sleeper.lost, successor.lease.lost, sleeper.acquire()) == (True, False, False)
    assert bench.client.dump(bench.store().keys.state) == before


def test_a_successor_counts_each_round_once_and_never_publishes_an_older_policy(bench):
    bench.learn(customers(100))
    bench.catch_up()
    bench.learn(customers(2_400))
    killed = bench.take_over()
    while killed.step():
        pass
    killed.lease.release()
    assert (bench.store().snapshot().position, bench.state().learned) == (100, 2_500)

    successor = bench.take_over()
    while successor.step():
        assert bench.state().learned == 2_500
    successor.end()
    assert Learner.restore(bench.store().snapshot().learner).rounds == 2_500
