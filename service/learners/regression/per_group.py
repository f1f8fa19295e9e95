"""One online ridge regression for each group, combined by sleeping AdaNormalHedge (Acharya et al.)."""

import struct
from typing import NamedTuple

import numpy as np

from oracles.arrays import Bools, Data, Floats
from oracles.checks import bounded, checked, whole
from oracles.groups.base import Conjunction
from oracles.inputs import Inputs
from oracles.table import Table
from service.common.errors import BadValue
from service.features.columns import Note
from service.learners import hedge, tuning
from service.learners.classes import playable_groups
from service.learners.history import History
from service.learners.paper.enumerating import CORRECTIONS
from service.learners.player import Decisions, Labelled, Played, Player, draw
from service.learners.regression import intervals
from service.learners.regression.ridges import MOST_GROUPS, MOST_INPUTS, Ridges, fit_ridges
from service.learners.regression.scale import Scale
from service.model.settings import ModelSettings

REGRET, VARIATION, ROUNDS, SINCE = range(4)
FIT_ROWS = 2**14

_MEMO = struct.Struct("<q4d")
"""The labels learned by then and the scale's unit; and in that unit a `Served`."""


class Served(NamedTuple):
    """An answer in the scale's units."""

    forecast: float
    typical: float
    radius: float


class RidgePerGroup(Player):
    """The groups are everyone, the declared ones and those of one condition. A baseline is never read.

    With losses in [0, 1], a group's regret is that of its own regression plus O(sqrt(T_g·log(|G|·log T))).
    That holds for the drawn regression's expected loss, and so for the average, since squared error is
    convex.
    """

    _ridges: Ridges

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        for field, own in ("hypotheses", ("linear",)), ("group_class", ("conjunctions", "declared")):
            if getattr(settings, field) not in (None, *own):
                raise BadValue(field, f"For regression, `per_group` takes only: {', '.join(own)}.")
        if len(playable_groups(settings)) > MOST_GROUPS // 2:
            raise BadValue("groups", f"For regression, `per_group` takes at most {MOST_GROUPS // 2} groups.")
        self._scale, self._rounds = Scale(), 0
        self._intervals, self._record = intervals.Intervals(), np.zeros((4, 1))
        self._take(Ridges.blank([Conjunction()], 0, Inputs((), ()), np.array([0.0, 1.0])))

    def opinions(self, table: Table) -> tuple[Floats, Floats]:
        """For one context, the weights of the groups that hold it and their forecasts."""
        (vector,), (held,) = self._ridges.read(table)
        low, width = self._ridges.span
        return self._weights(held), self._scale.outward(low + width * self._ridges.forecasts(vector, held))

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        answers, groups, memos = self._scale.unscaled_answers(baselines + np.nan), [], []
        for answer, vector, held in zip(answers, *self._ridges.read(table), strict=True):
            served, _ = self._answer(vector, held, answer)
            leader = np.flatnonzero(held)[self._weights(held).argmax()]
            groups.append([self.naming.name(self._ridges.groups[leader])] if leader else [])
            memos.append(_MEMO.pack(self._rounds, self._scale.unit, *served))
        return Decisions(answers[:, 1:], answers[:, :1], groups, memos)

    def learn(self, rounds: Labelled) -> Played:
        answers, labels = (
            self._scale.unscaled_answers(rounds.baselines + np.nan),
            self._scale.inward(rounds.labels),
        )
        ridges, state = self._ridges, self._intervals.state
        for at, (vector, held) in enumerate(zip(*ridges.read(rounds.table), strict=True)):
            served, where = self._answer(vector, held, answers[at])
            served, waited = self._recalled(rounds.memos[at] or b"") or (served, 0)
            self._rounds += 1
            stake = rounds.stakes[at]
            if not self._scale.unit:
                continue
            delay = state.totals[0]["delay"] + (waited - state.totals[0]["delay"]) / 16
            intervals.learn_error(
                state, where, labels[at] - served.forecast, *served[1:], tuning.OUTLIER, delay, 1.0, stake
            )
            intervals.learn_edges(state, rounds.labels[at])
            target = float(ridges.target(labels[at]))
            losses = np.minimum((ridges.forecasts(vector, held) - target) ** 2, 1)
            regrets = stake * (self._weights(held) @ losses - losses)
            self._record[:SINCE, held] += [regrets, np.abs(regrets), np.ones(len(regrets))]
            ridges.learn(vector, held, target, stake)
        return Played(np.where(rounds.played, rounds.actions, answers[:, 0]), answers[:, 1:])

    def refresh_interval(self, rounds: int) -> int:
        return int(np.clip(0.1 * rounds, 1, 2000))

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        scale, rows = self._scale.renewed(history.labels), slice(-FIT_ROWS, None)
        job = {
            "kind": "regression.ridges",
            "settings": self.settings.model_dump(mode="json"),
            "scale": list(scale),
        }
        job |= {
            "table": history.table.take(np.arange(len(history))[rows]).to_data(),
            "served": history.served[rows],
            "weights": history.stakes[rows],
        }
        return (
            [job | {"labels": scale.inward(history.labels[rows]), "rounds": history.rounds}]
            if scale.unit
            else []
        )

    def adopt(self, results: list[Data], history: History) -> None:
        if not results:
            self._scale = self._scale if self._scale.unit else Scale.of(history.labels)._replace(unit=0.0)
            return
        (result,), earlier = results, dict(zip(self._ridges.groups, self._record.T, strict=True))
        if (scale := Scale.read(result["scale"])) != self._scale:
            self._scale, self._intervals = scale, intervals.Intervals()
            self._intervals.take_edges(history.labels)
        self._take(Ridges.from_structure(result["ridges"]))
        ridges, blank = self._ridges, (0, 0, 0, history.rounds)
        ridges.slopes, ridges.inverses = result["slopes"], result["inverses"]
        self._record = np.array([earlier.get(group, blank) for group in ridges.groups], float).T.copy()
        since = slice(max(len(history) - (history.rounds - result["rounds"]), 0), None)
        targets = ridges.target(scale.inward(history.labels[since]))
        stakes = history.stakes[since]
        for row in zip(*ridges.read(history.table.take(since)), targets, stakes, strict=True):
            ridges.learn(*row)

    def inherit(self, earlier: Player, history: History) -> None:
        """The regressions are fitted to the history at once, and the groups keep their records."""
        self._rounds, jobs = history.rounds, self.plan(history, np.random.default_rng(0))
        if jobs and isinstance(earlier, RidgePerGroup):
            self._ridges, self._record = earlier._ridges, earlier._record
        self.adopt([*map(fit_ridges, jobs)], history)

    def awaits_refresh(self, history: History) -> bool:
        return not self._scale.unit and bool(Scale.of(history.labels).unit)

    def notes(self, history: History) -> dict[str, Note]:
        left_out = (
            set(history.features) - self._ridges.inputs.features
            if len(self._ridges.inputs) >= MOST_INPUTS // 2
            else ()
        )
        return super().notes(history) | dict.fromkeys(
            left_out, Note(f"It is constant, or beyond this algorithm's {MOST_INPUTS} inputs.", False)
        )

    def corrections(self) -> list[Data]:
        regrets, variation, rounds, since = self._record
        weights, unit = hedge.weights(regrets, variation), self._ridges.span[1] * self._scale.unit
        return [
            self.naming.group(self._ridges.groups[at]).to_data()
            | {"rule": "follow a linear model of its own", "weight": float(weights[at] / weights.sum())}
            | {
                "regret": float(regrets[at] * unit**2),
                "rounds": int(rounds[at]),
                "since_round": int(since[at]),
            }
            for at in np.argsort(-weights, kind="stable")[:CORRECTIONS]
            if regrets[at] > 0
        ]

    def structure(self) -> Data:
        return {"scale": list(self._scale), "ridges": self._ridges.structure()}

    def load_structure(self, data: Data) -> None:
        whole(
            data["ridges"]["declared"], "the number of declared groups", 0, len(data["ridges"]["groups"]) - 1
        )
        self._scale = Scale.read(data["scale"])
        self._take(Ridges.from_structure(data["ridges"]))

    def weights(self) -> Data:
        own = {"slopes": self._ridges.slopes, "record": self._record, "rounds": self._rounds}
        return own | {"intervals": self._intervals.weights()}

    def load_weights(self, data: Data) -> None:
        self._ridges.slopes = checked(data["slopes"], "the slopes", self._ridges.slopes.shape)
        self._record = checked(data["record"], "the record", (4, len(self._ridges.groups)))
        bounded(self._record[VARIATION:], "the variation and the rounds", 0)
        self._rounds = whole(data["rounds"], "the round")
        self._intervals.load_weights(data["intervals"])

    def memory(self) -> Data:
        return {"inverses": self._ridges.inverses}

    def load_memory(self, data: Data) -> None:
        self._ridges.inverses = checked(data["inverses"], "the inverses", self._ridges.inverses.shape)

    def _take(self, ridges: Ridges) -> None:
        """Its groups are many and overlap, so the intervals take them as they would take bins."""
        self._ridges = ridges
        self._intervals.follow(ridges.groups, len(ridges.groups), ())

    def _recalled(self, memo: bytes) -> tuple[Served, int] | None:
        """What was served and how many labels ago, if a memo is ours and of the present scale."""
        if len(memo) != _MEMO.size:
            return None
        learned, unit, *numbers = _MEMO.unpack(memo)
        is_sound = unit == self._scale.unit and 0 <= learned <= self._rounds and np.isfinite(numbers).all()
        return (Served(*numbers), self._rounds - learned) if is_sound and numbers[1] > 0 else None

    def _weights(self, held: Bools) -> Floats:
        weights = hedge.weights(self._record[REGRET, held], self._record[VARIATION, held])
        weights[0] += not weights.any()
        return np.asarray(weights / weights.sum())

    def _answer(self, vector: Floats, held: Bools, answer: Floats) -> tuple[Served, intervals.Where]:
        """Fill in an answer. Gives it in the scale's units too, and its places."""
        weights, forecasts = self._weights(held), self._ridges.forecasts(vector, held)
        own, (low, width) = weights @ forecasts, self._ridges.span
        if self.settings.algorithm_options.combine == "draw" and len(weights) > 1:
            own = forecasts[
                draw(weights[None], np.random.default_rng([self.settings.seed, self._rounds]).random(1))[0]
            ]
        places, forecast = np.flatnonzero(held), float(low + width * own)
        state = self._intervals.state._replace(bins=len(places))
        where = intervals.locate(state, forecast, places, np.ones(len(places)), places[:0])
        typical, (origin, unit) = intervals.typical_error(state, where), self._scale
        radius = intervals.radius_of(state, where, typical)
        if unit:
            intervals.write_answer(
                state, self._rounds, origin + unit * forecast, np.nan, unit * radius, answer
            )
            answer[3] = unit * intervals.spread_of(state, typical)
        return Served(forecast, typical, radius), where
