"""A word such as `pending`, which an export writes where the label is not known yet."""

import re
import shlex
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import log

import numpy as np

from app.files.reader import DataFile
from oracles.arrays import Floats, Ints
from service.features.text import folded

_WORDS = re.compile(
    r"\b(?:pending|open|unknown|tb[acd]|(?:a?wait|ongo)ing|immature|not yet|too early"
    r"|(?:in|under) (?:progress|process|review)|un(?:labell?ed|resolved|decided|determined|settled))\b"
)
_EVIDENCE_FOR_A_WORD, _EVIDENCE = 4.0, 9.0
"""Less the log of the chance that a label's rows are so new by luck."""
_NEW, _MOST = 0.3, 0.7


def sounds_pending(label: str) -> bool:
    """Whether it is one of the usual English words for an outcome that is not known yet."""
    return bool(_WORDS.search(folded(label).replace("_", " ").replace("-", " ")))


def pending_labels(texts: Sequence[str], labels: Ints, moments: Floats, weights: Floats) -> list[int]:
    """The positions of the labels that crowd the newest rows, while at least two others mingle before them.

    Each row has its label's position, its time or number, and how many rows it stands for. A label that does
    not sound pending must also be absent from the older rows, and fill the newest.
    """
    if not len(labels):
        return []
    order = np.argsort(-moments, kind="stable")
    labels, weights = labels[order], weights[order]
    ages = (weights.cumsum() - weights / 2) / weights.sum()  # from 0 for the newest row to 1 for the oldest
    present = np.unique(labels).tolist()
    crowded = [label for label in present if _crowd_the_end(texts[label], ages[labels == label])]
    newest = ages <= np.quantile(ages[np.isin(labels, crowded)], 0.25) if crowded else ages < 0
    fill_the_end = weights[newest & np.isin(labels, crowded)].sum() >= _MOST * weights[newest].sum()
    found = [label for label in crowded if fill_the_end or sounds_pending(texts[label])]
    spans = sorted(np.quantile(ages[labels == label], [0.1, 0.9]).tolist() for label in {*present} - {*found})
    mingle = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
    return found if mingle else []


def _crowd_the_end(text: str, ages: Floats) -> bool:
    newness = float(-np.log(ages).mean())  # 1 on average, for a label that is spread evenly
    evidence = len(ages) * (newness - 1 - log(newness)) if newness > 1 else 0.0
    if sounds_pending(text):
        return evidence >= _EVIDENCE_FOR_A_WORD and bool(np.median(ages) <= _NEW)
    return evidence >= _EVIDENCE and bool(np.median(ages) <= _NEW and np.quantile(ages, 0.98) <= 2 * _NEW)


def missing_flags(file: DataFile, texts: Iterable[str]) -> str:
    """Ready for a shell. `--missing` replaces the usual spellings, so those that the file uses are added."""
    in_use = {text for name in file.surveys for text in file.missing(name)} - {""}
    spellings = dict.fromkeys([*texts, *sorted(in_use)])
    return " ".join(f"--missing {shlex.quote(text[:200])}" for text in spellings)
