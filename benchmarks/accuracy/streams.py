"""The streams: real ones read from a folder, and three with planted groups. The label is the last column."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

REAL = ("adult", "compas", "bank", "elec2", "student_dropout")
PLANTED = ("adult_shift", "hidden")
RISKS = ("rare", "chicago_food", "hotel_cancel", "rain_australia", "gss_party")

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
    if name == "rare":
        return payments(60_000)[0]
    if name == "adult_shift":
        return shifted(load("adult", folder))
    if not (files := sorted(folder.glob(f"{name}.csv*"))):
        raise SystemExit(f"{folder} has no {name}.csv. docs/results.md says where the data is published.")
    stream = pd.read_csv(files[0])
    return stream.drop(columns=stream.select_dtypes(exclude="number").columns.intersection(["date"]))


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


def payments(
    size: int, seed: int = 0, factor: float = 13, start: int | None = None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Payments of which about 0.6% are fraud, and each one's risk as it was at first.

    From the row `start`, by default halfway, the odds of prepaid cards in the app are `factor` times higher.
    """
    rng = np.random.default_rng([seed, 7])
    spend, tries = rng.standard_normal(size), rng.poisson(1.5, size)
    shares = {
        "channel": {"web": 0.4, "app": 0.3, "store": 0.2, "phone": 0.1},
        "card": {"debit": 0.5, "credit": 0.35, "prepaid": 0.15},
        "country": dict.fromkeys("ABCDEFGH", 1 / 8),
    }
    stream = pd.DataFrame(
        {name: rng.choice(list(own), size, p=list(own.values())) for name, own in shares.items()}
    )
    stream = stream.assign(amount=(33 * 3**spend).round(2), tries=tries, noise=rng.random(size).round(2))
    stream = stream.assign(hour=rng.integers(24, size=size), account_days=rng.integers(2000, size=size))
    odds = 0.0009 * 2.2**spend * 1.6**tries
    for rule, times in {"account_days < 100": 2.7, "hour < 5": 2, "channel == 'web'": 1.6}.items():
        odds *= times ** stream.eval(rule).to_numpy(float)
    changed = stream.eval("channel == 'app' and card == 'prepaid'").to_numpy()
    now = odds * factor ** (changed & (np.arange(size) >= (size // 2 if start is None else start))).astype(
        float
    )
    return stream.assign(fraud=rng.binomial(1, now / (1 + now))), odds / (1 + odds)
