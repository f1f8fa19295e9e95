"""What the default learner adds to `columns`: the features that it leaves out, or treats in a way of their
own.
"""

from service.features.columns import Note
from service.features.times import CALENDAR
from service.learners.guarded.forecast import Forecast
from service.learners.guarded.terms import CATEGORIES
from service.learners.history import History
from service.learners.ordering import trends, without_counters, without_trends
from service.model.settings import ModelSettings


def column_notes(history: History, forecast: Forecast, settings: ModelSettings) -> dict[str, Note]:
    """At most one for each feature."""
    notes, statistics = {}, forecast.statistics
    fitted = set(without_counters(history.table, history.served, settings))
    split_on = set(without_trends(history.table, history.served, settings))
    cut_short = forecast.came_sorted and history.rounds > len(history)
    sort_keys = trends(history.table, ~history.served & cut_short)
    for feature in filter(history.profiles.__contains__, history.features):
        profile = history.profiles[feature]
        if feature not in fitted:
            calendar = any(f"{feature}.{part}" in fitted for part in CALENDAR)
            rest = "so only its calendar is learned from." if calendar else "so it is left out of every fit."
            notes[feature] = Note(
                f"It only moves one way, as a counter or a timestamp does, {rest}", calendar
            )
        elif feature not in split_on:
            notes[feature] = Note(
                "It has a trend, so the learner follows it along a straight line, and names no group by it."
            )
        elif feature in sort_keys:
            notes[feature] = Note(
                f"The history came sorted by it, and only its last {len(history):,} rows are fitted. "
                "Unless that is the order of time, send it shuffled."
            )
        elif feature in statistics.counts:
            is_code = profile.kind == "number" and feature not in settings.categorical
            text = "Its numbers behave as codes, so each is also learned as a category. " * is_code
            if statistics.is_full(feature):
                kept = len(statistics.counts[feature].cells)
                text += f"Only the labels of its {kept:,} commonest values are remembered."
            if text:
                notes[feature] = Note(text.strip())
        elif len(profile.texts) > CATEGORIES and profile.recurs:
            notes[feature] = Note(
                f"At most {CATEGORIES} of its values are told apart, until the labels show that more differ."
            )
    return notes
