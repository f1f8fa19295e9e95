"""What a replay is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from app.files.options import ReadOptions
from service.model.delay import Delay


@dataclass(frozen=True)
class Request:
    """Each field but `reading` and `more_files` is the flag of the same name."""

    file: Path
    label: str
    reading: ReadOptions
    baseline: str | None
    baseline_of: str | None
    config: Path | None
    task: str | None
    algorithm: str | None
    seed: int | None
    time: str | None
    weight: str | None
    delay: Delay
    predictions: Path | None
    probabilities: bool
    report: Path | None
    url: str | None
    model: str
    rate: float | None
    batch_size: int | None
    baseline_scale: str = "probability"
    id: str | None = None
    labels_from: Path | None = None
    time_unit: str | None = None
    label_time: str | None = None
    baseline_version: str | None = None
    baseline_action: str | None = None
    challenger: tuple[str, ...] = ()
    shuffle: bool = False
    more_files: tuple[Path, ...] = ()
    """Further parts after `file`, as a shell gives them for a pattern."""
