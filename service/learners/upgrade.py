"""A learner that was stored in format 1, as format 2. It predicts exactly what it did before.

The stored bytes are never changed here: the learner replaces them with its next snapshot and policy.
"""

from collections import Counter, defaultdict

import numpy as np

from oracles.arrays import Data, Floats
from oracles.cuts import runs
from oracles.table import FIRST_TOKEN, Table, Value, token
from service.common import codec, limits
from service.features.profiles import Profile, Profiles
from service.features.reader import FeatureReader, Kind
from service.learners.history import TEXTS_PER_FEATURE
from service.model.settings import ModelSettings


def read_structure(blob: bytes) -> Data:
    """A published policy's structure, of any format."""
    data: Data = codec.unpack(blob)
    return _structure(data, FeatureReader({}, verbatim=True)) if blob[0] == 1 else data


def read_snapshot(blob: bytes) -> Data:
    """A snapshot, of any format."""
    data: Data = codec.unpack(blob)
    if blob[0] > 1:
        return data
    history, settings = data["history"], ModelSettings.model_validate(data["structure"]["settings"])
    table, reader = Table.from_data(history["table"]), FeatureReader(settings.features)
    profiles, declared = Profiles(reader), _declared_texts(settings)
    for feature in table.features:
        profiles[feature] = _profile(feature, table.column(feature), table, reader)
    for feature in profiles.keys() | declared.keys():
        spellings = profiles.get(feature, Profile()).spellings
        # Format 1 took each spelling for a category of its own, and its rules hold those spellings' tokens.
        known: dict[Value, str] = {text: text for text in (*spellings, *declared[feature])}
        for text in list(known.values()):
            known.setdefault(reader.reading(feature, text).value, text)
        if any(reader.reading(feature, text).value != text for text in known.values()):
            reader.inherited[feature] = known
    served = np.ones((len(history["outcomes"]), 1), np.int8)  # it did not tell them from rows given to /learn
    history |= {"profiles": profiles.to_data(), "room": limits.MODEL_FEATURES}
    history["outcomes"] = np.concatenate([history["outcomes"], served], axis=1)
    if "forecast" in data["structure"]["player"]:
        data["memory"]["sorted"] = False
    return data | {"structure": _structure(data["structure"], reader)}


def _structure(data: Data, reader: FeatureReader) -> Data:
    if forecast := data["player"].get("forecast"):
        forecast["statistics"] = {"counted": 0, "counts": {}}
        for fit in forecast["fits"]:
            fit["features"] = data["features"]
    return data | {"reader": reader.to_data(), "naming": {}}


def _profile(feature: str, cells: Floats, table: Table, reader: FeatureReader) -> Profile:
    values, counts = runs(np.sort(cells[~np.isnan(cells)]))
    named = [
        (table.texts[v], float(n)) for v, n in zip(values.tolist(), counts, strict=True) if v in table.texts
    ]
    spellings = dict(sorted(named, key=lambda item: -item[1])[:TEXTS_PER_FEATURE])
    kinds: Counter[Kind] = Counter({"number": int(counts[values < FIRST_TOKEN].sum())})
    for text, count in named:
        kinds[reader.reading(feature, text).kind] += int(count)
    return Profile(
        rows=float(counts.sum()),
        kinds=+kinds,
        spellings=spellings,
        texts={token(text): text for text in spellings},
        low=float(values.min(initial=np.inf)),
        high=float(values.max(initial=-np.inf)),
        whole=bool((values % 1 == 0).all()),
        recurs=any(count > 1 for count in spellings.values()),
    )


def _declared_texts(settings: ModelSettings) -> defaultdict[str, list[str]]:
    options = settings.algorithm_options
    contexts = [*options.contexts, *(example.context for column in options.matrix for example in column)]
    values = [item for context in contexts for item in context.items()]
    values += [(feature, value) for feature, listed in options.ranges.items() for value in listed]
    for condition in (condition for group in settings.groups for condition in group.conditions()):
        values += [(condition.feature, value) for value in condition.values]
    texts: defaultdict[str, list[str]] = defaultdict(list)
    for feature, value in dict.fromkeys(values):
        texts[feature] += [value] if isinstance(value, str) else []
    return texts
