"""The default algorithm: how it answers, learns and refreshes."""

from collections.abc import Sequence

import numpy as np

from oracles.arrays import Data, Floats, Ints, Values
from oracles.checks import checked, whole
from oracles.groups.base import Conjunction
from oracles.pairs import Pair
from oracles.table import Table
from service.features.columns import Note
from service.features.traces import Traces
from service.learners import tuning
from service.learners.classes import Classes
from service.learners.guarded import stored
from service.learners.guarded.committee import Committee, Expert, Found
from service.learners.guarded.correctors import Correctors
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.memos import Memos
from service.learners.guarded.notes import column_notes
from service.learners.guarded.output import WATCHED, Rows, Told
from service.learners.guarded.outputs import OUTPUTS
from service.learners.guarded.parts import parts_of
from service.learners.guarded.planning import plan_refit
from service.learners.guarded.refit import refit_due
from service.learners.guarded.rounds import NEW_VERSION, Rounds, State, play_rounds
from service.learners.guarded.search import plan_search
from service.learners.guarded.shares import dispersion
from service.learners.guarded.sleeping import Experts
from service.learners.guarded.statistics import LabelStatistics
from service.learners.guarded.terms import Terms
from service.learners.history import History
from service.learners.ordering import came_sorted, without_trends
from service.learners.player import Decisions, Labelled, Parts, Played, Player, draw
from service.model.settings import ModelSettings
from service.model.tail import Tail

_RECENT_ROWS = 2000
"""The rows on which a new pair's advice is compared with the committee's."""
_NOT_EXPLAINED = np.zeros((0, 0))


class Guarded(Player):
    """A forecast and a committee of the oracle's pairs, with the task's `Output` before and after them.

    `minimax`, `sleeping` and `intervals` have its guarantees. They cover the baseline and the pairs that the
    oracle found, not all of G × H.

    The correctors learn from a late label in their present state, or they would mend one fault again and
    again. But whatever chooses between parts judges each by what it had served.
    """

    decides_in_money = True

    def __init__(self, settings: ModelSettings) -> None:
        super().__init__(settings)
        self.output = OUTPUTS[settings.task](settings)
        self._groups = Classes.of(settings).groups
        self._refreshes = self._learned = 0
        self._start(0)

    def _start(self, rounds: int) -> None:
        outputs = self.settings.outputs
        self.forecast = Forecast(outputs, tuning.CORRECTORS, self._statistics(None))
        self.committee = Committee(tuning.CORRECTORS)
        self.committee.declare((Conjunction(), *self._groups.declared), rounds)
        self._figures = Tail(np.empty((0, self.output.figures, outputs), np.float32), max(tuning.WINDOWS))
        self.output.follow(self.forecast, self.committee)

    def decide(self, table: Table, baselines: Floats) -> Decisions:
        return self.decide_for(table, baselines, [""] * len(table))

    def decide_for(self, table: Table, baselines: Floats, versions: Sequence[str]) -> Decisions:
        memos, influences = self._blank_memos(len(table)), np.zeros((len(table), len(self.committee.experts)))
        told = self._play(
            _unlabelled(table, baselines, self.forecast.cases(baselines, versions)), memos, influences
        )
        groups = self.committee.named(influences, self.naming)
        return Decisions(told.forecast, told.mix, groups, memos.packed(slice(None), self.output.era))

    def parts(
        self, table: Table, baselines: Floats, versions: Sequence[str], outputs: Ints, usual: Floats
    ) -> list[Parts]:
        rows = _unlabelled(table, baselines, self.forecast.cases(baselines, versions))
        return (
            parts_of(self.output, self.forecast, self.committee, rows, outputs, usual)
            if self.output.can_fit
            else []
        )

    def learn(self, rounds: Labelled) -> Played:
        cases = self.forecast.cases(rounds.baselines, rounds.versions.tolist())
        if (new := np.flatnonzero(cases == NEW_VERSION)).size:
            before = [self.learn(rounds.take(slice(new[0])))] if new[0] else []
            place = self.forecast.admit_version(rounds.versions[new[0]])
            self.committee.keep_versions(len(self.forecast.versions), place)
            parts = zip(*before, self.learn(rounds.take(slice(new[0], None))), strict=True)
            return Played(*map(np.concatenate, parts))
        for case, version in enumerate(self.forecast.versions, 1):
            if (own := np.flatnonzero(cases == case)).size:
                self.forecast.versions[version] = self._learned + int(own[-1])
        told, _ = self._learn(rounds.table, rounds.baselines, cases, rounds, np.arange(len(rounds.labels)))
        return Played(np.where(rounds.played, rounds.actions, draw(told.mix, rounds.uniforms)), told.forecast)

    def decide_while_learning(
        self, table: Table, baselines: Floats, rounds: Labelled, after: Ints
    ) -> Decisions:
        order = np.argsort(np.concatenate([after, np.arange(len(rounds.labels))]), kind="stable")
        both = Table(table.features, np.concatenate([table.cells, rounds.table.cells])[order], {})
        asked, labelled = np.flatnonzero(order < len(table)), np.flatnonzero(order >= len(table))
        given = np.concatenate([baselines, rounds.baselines])[order]
        told, memos = self._learn(both, given, np.where(np.isnan(given[:, 0]), 0, 1), rounds, labelled)
        return Decisions(
            told.forecast[asked], told.mix[asked], [[]] * len(asked), memos.packed(asked, self.output.era)
        )

    def corrections(self) -> list[Data]:
        found = self.committee.corrections(self.forecast.usual_shares(), self.naming, self._rule)
        return [
            correction | {"regret": self.output.in_user_units(correction["regret"])} for correction in found
        ]

    def refresh_interval(self, rounds: int) -> int:
        interval = max(int(tuning.REFRESH_GROWTH * rounds), self.output.shortest_interval)
        return min(interval, tuning.LONGEST_INTERVAL)

    def has_news(self, history: History, labels: int) -> bool:
        return bool(self.output.surprises(*self._latest(history, labels)).sum() >= tuning.NEWS)

    def plan(self, history: History, rng: np.random.Generator) -> list[Data]:
        forecast = self.forecast
        if self.output.needs_new_era(history) or not self.output.can_fit:
            return []
        known = forecast.fits[-1].groups if forecast.fits else ()
        leaders = self.committee.leading(forecast.usual_shares())[: tuning.LEADERS]
        is_urgent = forecast.came_sorted or any(group not in known for group in leaders)
        patience = tuning.URGENT_REFIT if is_urgent else 1.0
        is_due = refit_due(forecast.fitted_at, history.rounds, forecast.rarity, patience)
        searched = *self._latest(history, len(history)), dispersion(forecast.shares), self._refreshes
        jobs = (
            plan_refit(
                forecast,
                self.output,
                [*self.committee.leading(forecast.usual_shares()), *self._groups.declared],
                history,
                rng,
            )
            if is_due
            else []
        )
        return jobs + [
            job | {"era": self.output.era} for job in plan_search(self.settings, history, *searched, rng)
        ]

    def adopt(self, results: list[Data], history: History) -> None:
        self._keep_era(history)
        forecast, committee, output = self.forecast, self.committee, self.output
        results = [result for result in results if result.get("era", output.era) == output.era]
        self._refreshes += 1
        forecast.statistics.count(history)
        forecast.came_sorted = came_sorted(history)
        # What was learned row by row from a sorted history is about its last rows. The fits know them all.
        afresh = any(result.get("sorted") for result in results)
        forecast.add_fits([output.fit_type(result["fit"]) for result in results if "fit" in result], afresh)
        if afresh:
            committee.start_afresh(history.rounds)
            committee.forget_coefficients()
        for result in results:
            if "terms" in result:
                forecast.set_terms(Terms.from_data(result["terms"]), history.rounds, result["rescaled"])
            for pair in result.get("declared", ()):
                committee.reserve(Pair.from_data(pair), history.rounds)
        listed = sorted(
            (item for r in results for item in r.get("found", ())), key=lambda item: -item["evidence"]
        )
        found = [Found(Pair.from_data(item["pair"]), item["target"], item["evidence"]) for item in listed]
        recent, nominated = (
            history.table.take(slice(-_RECENT_ROWS, None)),
            [f for f in found if f.target != WATCHED],
        )
        committee.elect(nominated, recent, history.rounds, forecast.usual_shares())
        watched = [item.pair.group for item in found if item.target == WATCHED]
        output.adopt(results, watched, history, self._latest(history, len(history))[1], forecast)
        output.follow(forecast, committee)

    def glance(self, history: History) -> bool:
        """Choose the features to keep statistics of, and give the correctors terms if no refit has lately."""
        changed = self._keep_era(history)
        forecast, features = self.forecast, without_trends(history.table, history.served, self.settings)
        forecast.came_sorted = came_sorted(history)
        expected = self.output.expected_shares(self._figures.rows)
        if forecast.statistics.select(history, self.settings, features, expected, forecast.unit_weight):
            forecast.fitted_at = forecast.termed_at = 0
        if history.rounds <= 2 * forecast.termed_at and forecast.terms.bins.columns:
            return changed or bool(forecast.statistics.counts)
        steady = forecast.steady_terms(history.rounds)
        table, _ = forecast.training_rows(history, np.random.default_rng(history.rounds))
        terms = Terms.fit(table, history.served, self.settings, self.output.term_ranges, steady)
        forecast.set_terms(terms, history.rounds, not steady)
        self.output.follow(forecast, self.committee)
        return True

    def awaits_refresh(self, history: History) -> bool:
        return self.forecast.came_sorted and refit_due(
            self.forecast.fitted_at, history.rounds, self.forecast.rarity
        )

    def notes(self, history: History) -> dict[str, Note]:
        return column_notes(history, self.forecast, self.settings)

    def inherit(self, earlier: Player, history: History) -> None:
        """Keep the forecast and the committee, unless they may depend on what is no longer an input."""
        self._learned = history.rounds
        before, after = earlier.settings, self.settings
        has_lost_input = any(
            before.role(f) == "input" != after.role(f) for f in before.features | after.features
        )
        if not isinstance(earlier, Guarded) or has_lost_input:
            self._keep_era(history)
            return
        self.forecast, self.committee = earlier.forecast, earlier.committee
        same_game, counts = self.output.inherit(earlier.output), self.forecast.statistics.to_data()
        if after.outputs != before.outputs:
            self.forecast.add_classes(after.outputs)
        is_counted_alike = (before.features, before.outputs) == (after.features, after.outputs)
        self.forecast.statistics, self.forecast.fitted_at = (
            self._statistics(counts if is_counted_alike else None),
            0,
        )
        if same_game:
            self._figures = earlier._figures
        else:
            self.committee.start_afresh(history.rounds)
        if len(history):
            self.glance(history)
        self.committee.declare((Conjunction(), *self._groups.declared), history.rounds, self._groups.features)
        self.output.follow(self.forecast, self.committee)

    def withdraw(self, from_end: Ints, history: History, sign: int = -1) -> None:
        self.forecast.statistics.recount(history, from_end, sign)
        self.forecast.fitted_at = max(self.forecast.fitted_at - len(from_end), 0)  # brings the refit nearer

    def forget(self, from_end: Ints, traces: Traces, history: History) -> bool:
        """The correctors' weights and the experts' records stay: they are sums over all rounds."""
        self._figures = self._figures.without(from_end)
        self.committee.dismiss_naming(traces)
        self.forecast.forget(traces, len(history) > 0)
        return self.output.forget(traces, history)

    def structure(self) -> Data:
        parts = {"forecast": self.forecast.structure(), "committee": self.committee.structure()}
        return parts | {"output": self.output.structure()}

    def load_structure(self, data: Data) -> None:
        self.output.load_structure(data["output"])
        outputs, statistics = self.settings.outputs, self._statistics(data["forecast"]["statistics"])
        fits = [*map(self.output.fit_type, data["forecast"]["fits"])]
        self.forecast = Forecast.from_structure(data["forecast"], outputs, statistics, fits)
        self.committee = Committee(self.forecast.priors)
        self.committee.load_structure(
            data["committee"], outputs, len(self.output.beliefs), len(self.output.offsets)
        )
        self.output.follow(self.forecast, self.committee)

    def weights(self) -> Data:
        return (
            stored.weights(self.forecast, self.committee) | self.output.weights() | {"learned": self._learned}
        )

    def load_weights(self, data: Data) -> None:
        learned = whole(data["learned"], "the number of labels learned")
        stored.load_weights(data, self.forecast, self.committee)
        self.output.load_weights(data)
        self._learned = learned

    def memory(self) -> Data:
        latest = {"played": self._figures.rows, "refreshes": self._refreshes}
        return stored.memory(self.forecast, self.committee) | latest

    def load_memory(self, data: Data) -> None:
        stored.load_memory(data, self.forecast, self.committee)
        shape = None, *self._figures.rows.shape[1:]
        figures = checked(data["played"], "the latest answers", shape, *self.output.figure_range, np.float32)
        self._figures, self._refreshes = (
            Tail(figures, max(tuning.WINDOWS)),
            whole(data["refreshes"], "the refresh"),
        )

    def _keep_era(self, history: History) -> bool:
        """Under new units only the fits are kept. Says whether it came to that."""
        if not self.output.needs_new_era(history):
            return False
        earlier = self.forecast
        self.output.start_era(history)
        self._start(history.rounds)
        self.forecast.fits, self.forecast.came_sorted = earlier.fits, earlier.came_sorted
        return True

    def _statistics(self, data: Data | None) -> LabelStatistics:
        return LabelStatistics(self.output.classes, self.output.shares, data)

    def _latest(self, history: History, most: int) -> tuple[Values, Floats]:
        """The labels and the figures of up to so many of the latest rounds."""
        figures = self._figures.rows
        known = min(most, len(history), len(figures))
        return self.output.inward(history.labels[len(history) - known :]), figures[len(figures) - known :]

    def _rule(self, expert: Expert) -> str:
        moved, choices = self.output.rule_words(expert.target)
        rule = self.naming.rule(expert.pair.hypothesis).describe(choices)
        if not moved:
            return rule
        return rule.removeprefix("always ") if moved in rule else f"to adjust {moved}, {rule}"

    def _blank_memos(self, size: int) -> Memos:
        return Memos.blank(size, len(self.forecast.priors), self.settings.outputs, self.output.answer_width)

    def _learn(
        self, table: Table, baselines: Floats, cases: Ints, rounds: Labelled, places: Ints
    ) -> tuple[Told, Memos]:
        """Play a table in which the labelled rounds are at `places`."""
        rows, memos = _unlabelled(table, baselines, cases), self._blank_memos(len(table))
        rows.labels[places], rows.weights[places], rows.stakes[places] = (
            rounds.labels,
            rounds.weights,
            rounds.stakes,
        )
        rows.elapsed[places] = self.forecast.rarity * (rounds.served | (not self.forecast.came_sorted))
        if len(played := np.flatnonzero(rounds.played)):
            memos.recall(
                places[played], rounds.memos[played].tolist(), self._learned + played, self.output.era
            )
        told = self._play(rows, memos, _NOT_EXPLAINED)
        if len(told.figures):
            self._figures.extend(told.figures[places])
        self._learned += len(places)
        return told, memos

    def _play(self, rows: Rows, memos: Memos, influences: Floats) -> Told:
        forecast, committee, output = self.forecast, self.committee, self.output
        if told := output.before_learning(rows):
            return told
        table = forecast.statistics.beside(rows.table)
        terms, values = forecast.terms.of(table)
        opening = output.open(rows, table, terms, values, forecast, committee)
        rounds = Rounds(
            starts=opening.starts,
            directions=opening.directions,
            baselines=opening.baselines,
            cases=rows.cases,
            terms=terms,
            values=opening.values,
            advice=committee.advice(rows.table, opening.baseline_advice),
            labels=opening.labels,
            weights=rows.weights,
            elapsed=rows.elapsed,
        )
        experts = Experts(
            committee.record,
            committee.targets,
            committee.numbers,
            committee.admitted,
            output.offsets,
            committee.own_log_weight,
            output.beliefs,
        )
        correctors = Correctors(forecast.weights, committee.coefficients, forecast.priors)
        state = State(correctors, forecast.shares, forecast.budget, experts, self._learned)
        return output.close(
            opening, *play_rounds(rounds, state, opening.link, opening.stage, memos, influences), memos
        )


def _unlabelled(table: Table, baselines: Floats, cases: Ints) -> Rows:
    return Rows(table, baselines, cases, np.full(len(table), np.nan), *np.ones((3, len(table))))
