"""The settings that a replay runs under: what the person gave, completed from the file."""

from collections.abc import Collection

from pydantic import ValidationError

from app.errors import CommandError
from app.files.reader import DataFile
from app.replay.baselines import Baselines
from app.replay.labels import LabelColumn
from app.replay.stream import Stream
from oracles.arrays import Data
from oracles.table import Value
from service.common import limits
from service.model.settings import ModelSettings
from service.tasks.labels import label_key


def with_labels(given: Data, label: LabelColumn, baselines: Baselines | None) -> ModelSettings:
    """The given settings, with the file's labels if they name none."""
    if "labels" in given or given.get("task") == "regression":
        return _validated(given)
    more = baselines.other_labels(label.keys()) if baselines else set()
    if len(label.keys()) == 1 and isinstance(default := given.get("default_label"), str | int | float):
        more = more | {label_key(default)}  # A list of events never has the label of all the other rows.
    return _validated({**given, "labels": label.labels(more)})


def with_categories(settings: ModelSettings, file: DataFile, taken: Collection[str | None]) -> ModelSettings:
    """What the file declares a category is one, unless the settings speak of it or it is `taken` for more."""
    spoken_of = {*taken, *map(file.match, settings.named_features)}
    names = [name[: limits.NAME_LENGTH] for name in file.categories if name not in spoken_of]
    if not (names := names[: max(limits.MODEL_FEATURES - len(spoken_of), 0)]):
        return settings
    raw = settings.model_dump(exclude_unset=True)
    declared = {name: {"type": "category"} for name in names}
    return _validated({**raw, "features": {**declared, **raw.get("features", {})}})


def with_contexts(settings: ModelSettings, stream: Stream) -> ModelSettings:
    """`gftpl` must know every context beforehand. Unless they are declared, they are the file's."""
    if settings.algorithm != "gftpl" or settings.algorithm_options.contexts:
        return settings
    inputs = [feature for feature in stream.features if settings.role(feature) == "input"]
    distinct: dict[tuple[Value | None, ...], None] = {}
    for rows in stream:
        distinct.update((tuple(map(context.get, inputs)), None) for context in rows.contexts)
        if len(distinct) > limits.TRANSDUCTIVE_CONTEXTS:
            raise CommandError(
                f"gftpl takes at most {limits.TRANSDUCTIVE_CONTEXTS:,} different contexts, and the file has "
                "more. Leave out columns of ids and measures with --ignore, or use another --algorithm."
            )
    contexts = [{name: v for name, v in zip(inputs, row, strict=True) if v is not None} for row in distinct]
    raw = settings.model_dump(exclude_unset=True)
    return _validated(
        {**raw, "algorithm_options": {**raw.get("algorithm_options", {}), "contexts": contexts}}
    )


def _validated(raw: Data) -> ModelSettings:
    """The server's settings take a tenth of a second to import, and are needed only to word an error."""
    try:
        return ModelSettings.model_validate(raw)
    except ValidationError:
        from app.config import model_settings

        return model_settings(raw)
