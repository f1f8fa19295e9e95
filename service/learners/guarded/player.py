"""The default algorithm, put together."""

import numpy as np

from oracles.arrays import Bools, Data, Floats, Ints
from oracles.boosting.model import Boosted
from oracles.groups.conjunctions import Conjunction
from oracles.pairs import ASLEEP, Pair
from oracles.table import Table
from service.learners.classes import Classes
from service.learners.guarded.committee import Committee, Seat
from service.learners.guarded.correctors import CORRECTORS
from service.learners.guarded.forecast import Forecast, baseline_scores, label_confidences
from service.learners.guarded.refit import plan_refit, refit_due
from service.learners.guarded.rounds import NO_LABEL, play_rounds
from service.learners.guarded.search import WINDOWS, plan_search
from service.learners.guarded.terms import Terms
from service.learners.history import History
from service.learners.player import UNPLAYED, Decisions, Labelled, Player, draw
from service.learners.tail import Tail
from service.settings import ModelSettings

RECENT_ROWS = 2000
MEMORY = 0.998
CONFIDENCE = 2.6
DOUBT = 0.01
DOUBT_FROM = 3.0
DOUBT_SLOPE = 0.05
INTERVAL = 300


class Guarded(Player):
    """Plays the forecast's choice, as far as a committee of the oracle's pairs lets it.

    With immediate labels, on any sequence, the expected regret to each seated pair since it joined is at
    most sqrt(3·C·ln(N·(2.5 + 1.5·ln(1 + T)) + slack·T)) in scaled losses; `hedge` has the argument. That
    covers the pairs that the oracle found, not all of G × H.

    A late label is judged against what the present policy would play. Judged against the stale action that
    was served, a pair would be credited again and again for a fault that is already mended.
    """

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        classes = len(settings.labels)
        self._loss = settings.scaled_loss
        self._confidences = label_confidences(self._loss)
        self._declared = tuple(dict.fromkeys((Conjunction(), *Classes.of(settings).groups.declared)))
        self.forecast, self.committee = Forecast(classes), Committee()
        self._played = Tail(np.empty((0, 2 * classes), np.float16), max(WINDOWS))
        self._rounds = 0
        self._seat_baseline()

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        forecast, mix, decisive = self._play(table, baselines, np.full(len(table), NO_LABEL))
        groups: list[list[str]] = [[] for _ in range(len(table))]
        for row, seat in zip(*np.nonzero(decisive), strict=True):
            if (name := str(self.committee.seats[seat].pair.group)) not in groups[row]:
                groups[row].append(name)
        return Decisions(forecast, mix, groups)

    def learn(self, rounds: Labelled) -> Ints:
        forecast, mix, _ = self._play(rounds.table, rounds.baselines, rounds.labels)
        self._played.extend(np.concatenate([forecast, mix], axis=1))
        self._rounds += len(mix)
        return np.where(rounds.actions == UNPLAYED, draw(mix, rounds.uniforms), rounds.actions)

    def refresh_interval(self, rounds: int) -> int:
        return int(np.clip(0.12 * rounds, 16, INTERVAL))

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        due = refit_due(self.forecast.fitted_at, self._rounds)
        refit = plan_refit(self.settings, history, self._rounds, rng) if due else []
        return refit + plan_search(self.settings, history, self._played.rows, rng)

    def adopt(self, results: list[Data], history: History) -> None:
        for result in results:
            if "trees" in result:
                self.forecast.add_fit(Boosted.from_data(result["trees"]), result["rounds"])
            if "terms" in result:
                self.forecast.set_terms(Terms.from_data(result["terms"]), result["rounds"])
            for pair in result.get("reserved", ()):
                self.committee.reserve(Pair.from_data(pair), self._rounds)

        found = sorted(
            (item for r in results for item in r.get("found", ())), key=lambda item: -item["value"]
        )
        pairs = [Pair.from_data(item["pair"]) for item in found]
        novel = self.committee.novel(pairs, history.table.take(slice(-RECENT_ROWS, None))) if pairs else []
        self.committee.make_room(len(novel), self._rounds, self._shares())
        if novel:
            doubts = [
                min(1.0, DOUBT + DOUBT_SLOPE * max(0, found[at]["surprise"] - DOUBT_FROM) ** 2)
                for at in novel
            ]
            self.committee.admit([Seat(pairs[at], self._rounds) for at in novel], doubts)

    def corrections(self) -> list[Data]:
        return []

    def structure(self) -> Data:
        return {"forecast": self.forecast.structure(), "committee": self.committee.structure()}

    def load_structure(self, data: Data) -> None:
        self.forecast.load_structure(data["forecast"])
        self.committee.load_structure(data["committee"])

    def weights(self) -> Data:
        return {
            "terms": self.forecast.weights,
            "log_losses": self.forecast.log_losses,
            "pulls": self.committee.pulls,
            "record": self.committee.record,
        }

    def load_weights(self, data: Data) -> None:
        self.forecast.weights, self.forecast.log_losses = data["terms"], data["log_losses"]
        self.committee.pulls, self.committee.record = data["pulls"], data["record"]

    def memory(self) -> Data:
        return {"played": self._played.rows, "rounds": self._rounds}

    def load_memory(self, data: Data) -> None:
        self._played, self._rounds = Tail(data["played"], max(WINDOWS)), data["rounds"]

    def _seat_baseline(self) -> None:
        seated = {seat.pair.group for seat in self.committee.seats if seat.follows_baseline}
        seats = [Seat.for_baseline(group, self._rounds) for group in self._declared if group not in seated]
        self.committee.admit(seats, [0.01] * len(seats))

    def _shares(self) -> Floats:
        shares = np.exp(self.forecast.log_losses.min(axis=1, keepdims=True) - self.forecast.log_losses)
        return (shares / shares.sum(axis=1, keepdims=True))[self.forecast.log_losses.sum(axis=1).argmax()]

    def _play(self, table: Table, baselines: Floats, labels: Ints) -> tuple[Floats, Floats, Bools]:
        forecast, committee = self.forecast, self.committee
        has_baseline = baselines.any(axis=1)
        named = np.where(
            baselines.max(axis=1) == 1, baselines.argmax(axis=1), (baselines @ self._loss.T).argmin(axis=1)
        )
        return play_rounds(
            forecast.tree_scores(table),
            baseline_scores(baselines, self._confidences),
            has_baseline,
            *forecast.terms.of(table),
            committee.advice(table, np.where(has_baseline, named, ASLEEP)),
            labels,
            forecast.weights,
            committee.pulls,
            forecast.log_losses,
            committee.record,
            CORRECTORS,
            self._loss,
            self.settings.algorithm_options.slack,
            MEMORY,
            CONFIDENCE,
        )
