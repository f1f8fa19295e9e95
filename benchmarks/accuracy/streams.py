"""The streams: real ones read from a folder, and two with planted groups. The label is the last column."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

REAL = ("adult", "compas", "bank", "elec2", "student_dropout")
PLANTED = ("adult_shift", "hidden")

SHIFTS = {
    16_000: ("sex == 'Female' and age <= 30", "hours_per_week >= 40"),
    26_000: ("race == 'Black' and workclass == 'Private'", "education_num <= 9"),
    36_000: ("occupation == 'Sales' and age > 45", "relationship != 'Husband'"),
}
"""From each row on, a group's income follows a rule of its own, with one label in ten flipped."""


@cache
def load(name: str, folder: Path) -> pd.DataFrame:
    """A stream by its name."""
    if name == "hidden":
        return hidden(30_000)
    if name == "adult_shift":
        return shifted(load("adult", folder))
    if not (files := sorted(folder.glob(f"{name}.csv*"))):
        raise SystemExit(f"{folder} has no {name}.csv. docs/results.md says where the data is published.")
    return pd.read_csv(files[0])


def labels_of(stream: pd.DataFrame) -> np.ndarray:
    """Each row's label as its place among the sorted labels."""
    return pd.factorize(stream.iloc[:, -1], sort=True)[0]


def shifted(adult: pd.DataFrame) -> pd.DataFrame:
    """Adult, in which three small overlapping groups change one after another."""
    stream, rng = adult.copy(), np.random.default_rng(0)
    for first_row, (group, rule) in SHIFTS.items():
        changed = stream.iloc[first_row:].query(group)
        flipped = rng.binomial(1, 0.1, len(changed)).astype(bool)
        stream.loc[changed.index, "income"] = (changed.eval(rule) != flipped).map(
            {True: ">50K", False: "<=50K"}
        )
    return stream


def hidden(size: int) -> pd.DataFrame:
    """A linear rule, except in eight groups of two categories each, where one number's sign decides.

    There are twelve categorical and six numeric features, and one label in twenty is flipped.
    """
    rng = np.random.default_rng(0)
    kinds, numbers = (
        rng.choice(4, (size, 12), p=[0.4, 0.3, 0.2, 0.1]),
        rng.standard_normal((size, 6)).round(3),
    )
    margin = numbers[:, :3] @ [1, 0.7, -0.5] + (kinds[:, 0] == 0) - 0.4
    for _ in range(8):
        inside = (kinds[:, rng.permutation(12)[:2]] == rng.integers([1, 0], [4, 3])).all(axis=1)
        margin = np.where(inside, numbers[:, rng.integers(6)] * (2 * rng.integers(2) - 1), margin)
    columns = {f"kind{at}": np.array(list("abcd"))[column] for at, column in enumerate(kinds.T)}
    columns |= {f"number{at}": column for at, column in enumerate(numbers.T)}
    return pd.DataFrame(columns | {"label": np.where((margin > 0) != (rng.random(size) < 0.05), "yes", "no")})
