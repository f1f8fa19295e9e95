"""What a report cannot know once labels have been hidden."""

from oracles.arrays import Data

NOTE = (
    "A figure that needs labels is about the others alone. So the "
    "regret, the rates and what was or would be saved, over all decisions, are unknown."
)


def with_hidden(report: Data, censored: int) -> Data:
    """A report or one group's, with the count of hidden labels, and without the savings if there are any.

    A saving counts what our blocks and our passes gain. With only one of the two in sight, it would always
    mislead.
    """
    if not censored:
        return report | {"censored": 0, "unknown": None}
    hidden = "The label of 1 decision is" if censored == 1 else f"The labels of {censored:,} decisions are"
    told, savings = (
        {"censored": censored, "unknown": f"{hidden} hidden. {NOTE}"},
        {"saved": None, "would_save": None},
    )
    if "groups" not in report:
        return report | savings | told
    return (
        report
        | {
            "verdict": None,
            "overall": report["overall"] | savings,
            "groups": [own | savings for own in report["groups"]],
        }
        | told
    )
