"""`multigroup replay`: its flags."""

import atexit
import gc
import io
import json
import re
import sys
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from app.commands.threads import limit_threads
from app.errors import CommandError
from app.files.options import DecimalMark, Quote, Ragged, ReadOptions
from service.features.moments import parse_duration
from service.features.times import DateOrder

TimeUnit = Literal[
    "spreadsheet",
    "digits",
    "days",
    "hours",
    "minutes",
    "seconds",
    "milliseconds",
    "microseconds",
    "nanoseconds",
]


def _check_delay(text: str) -> str:
    if parse_duration(text) is None and not re.fullmatch(r"\s*\+?[0-9][0-9_]{0,17}\s*", text):
        raise BadParameter(f"{text!r} is neither a number of rows nor a duration such as 3d or 12h.")
    return text


def replay(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE",
            help="CSV, TSV, JSON Lines or ARFF (gzipped or zipped too), Parquet or xlsx; "
            "a folder or a pattern of parts; - for stdin.",
        ),
    ],
    label: Annotated[
        str, Option(metavar="COLUMN", help="The right answers: a name, or a position from 1; -1 is the last.")
    ],
    id: Annotated[
        str | None, Option(metavar="COLUMN", help="Each row's id, for --predictions and --labels-from.")
    ] = None,
    labels_from: Annotated[
        Path | None, Option(metavar="FILE", help="Another file that has the labels, matched by --id.")
    ] = None,
    task: Annotated[
        Literal["classification", "regression"] | None, Option(help="regression predicts a number.")
    ] = None,
    baseline: Annotated[
        str | None, Option(metavar="COLUMN", help="Your existing model's labels, probabilities or numbers.")
    ] = None,
    baseline_of: Annotated[
        str | None, Option(metavar="LABEL", help="The label whose probability --baseline holds.")
    ] = None,
    baseline_scale: Annotated[
        Literal["probability", "percent", "logit"] | None,
        Option(help="How --baseline and --challenger write a score. By default as a probability."),
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column that is no feature. May be repeated.")
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="Model settings: JSON, TOML or YAML.")] = None,
    algorithm: Annotated[str | None, Option(metavar="NAME", help="By default guarded.")] = None,
    seed: Annotated[int | None, Option(metavar="N", min=0, help="The same seed gives the same run.")] = None,
    shuffle: Annotated[
        bool, Option("--shuffle", help="Play the rows in a random order, which --seed fixes.")
    ] = False,
    time: Annotated[
        str | None,
        Option(metavar="COLUMN", help="When each decision was made. Rows are played in its order."),
    ] = None,
    label_time: Annotated[
        str | None,
        Option(metavar="COLUMN", help="With --time: when each label became known. It is no feature."),
    ] = None,
    time_unit: Annotated[
        TimeUnit | None,
        Option(metavar="UNIT", help="What numbers in --time count: seconds, days, spreadsheet and others."),
    ] = None,
    baseline_version: Annotated[
        str | None, Option(metavar="COLUMN", help="Which version of your model gave each baseline.")
    ] = None,
    challenger: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN", help="Another model's answers, to compare with --baseline. May be repeated."
        ),
    ] = None,
    baseline_action: Annotated[
        str | None,
        Option(metavar="COLUMN", help="What you did. By default the least costly action under --baseline."),
    ] = None,
    weight: Annotated[
        str | None, Option(metavar="COLUMN", help="How many cases each row stands for. It is no feature.")
    ] = None,
    delay: Annotated[
        str,
        Option(
            metavar="N",
            callback=_check_delay,
            help="Reveal each label N rows later; with --time also 3d, 12h.",
        ),
    ] = "0",
    predictions: Annotated[
        Path | None, Option(metavar="OUT.csv", help="Write each row's action; - for stdout.")
    ] = None,
    probabilities: Annotated[
        bool, Option("--probabilities", help="With --predictions: also each label's probability.")
    ] = False,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Write the audit as one page.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
    url: Annotated[
        str | None, Option(metavar="SERVICE", help="Replay through a service, with MULTIGROUP_API_KEY.")
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help="With --url: the model, which is created if need be.")
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="N", min=0.01, help="With --url: at most this many rows a second.")
    ] = None,
    batch_size: Annotated[
        int | None, Option(metavar="N", min=1, help="With --url: rows in a request. By default it grows.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as utf-8 or cp1250.")] = None,
    delimiter: Annotated[
        str | None, Option(metavar="CHAR", help="A character, or tab, space, comma, semicolon or pipe.")
    ] = None,
    quote: Annotated[Quote | None, Option(help="The quotes around a cell, where that is in doubt.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    skip_rows: Annotated[int | None, Option(metavar="N", min=0, help="Rows above the table.")] = None,
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether the table has a row of names.")
    ] = None,
    ragged: Annotated[Ragged | None, Option(help="What to do with rows of another length.")] = None,
    rename_duplicates: Annotated[
        bool, Option("--rename-duplicates", help="Read a second column named x as x_2.")
    ] = False,
    decimal: Annotated[DecimalMark | None, Option(help="The decimal mark, where it is in doubt.")] = None,
    date_order: Annotated[DateOrder | None, Option(help="Day or month first, where it is in doubt.")] = None,
    missing: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="What means missing, in place of the usual spellings. May be repeated."),
    ] = None,
) -> None:
    """Predict each row of a file, then reveal its label.

    Reports the error and the groups that were served worst, and warns if the file makes them misleading. How
    the file is written is worked out from its content;
    the flags from --encoding on are for when that is in doubt.
    """
    flags: dict[str, Any] = {
        name: value for name, value in locals().items() if name not in ("as_json", "files")
    }
    if url is None and (model, rate, batch_size) != (None, None, None):
        raise CommandError("--model, --rate and --batch-size are for a running service; add --url.")
    if baseline is None and baseline_of is not None:
        raise CommandError("--baseline-of needs --baseline COLUMN.")
    if baseline is None and baseline_scale is not None:
        raise CommandError("--baseline-scale needs --baseline COLUMN.")
    if baseline is None and (baseline_version, baseline_action) != (None, None):
        raise CommandError("--baseline-version and --baseline-action need --baseline COLUMN.")
    if baseline is None and challenger:
        raise CommandError(
            "--challenger is compared with your present model; name that with --baseline COLUMN."
        )
    if label_time is not None and (time is None or shuffle):
        raise CommandError("--label-time needs the rows in the order of time, and their --time COLUMN.")
    if time_unit is not None and time is None:
        raise CommandError("--time-unit needs --time COLUMN.")
    if labels_from is not None and id is None:
        raise CommandError(
            "--labels-from needs --id COLUMN, which both files have, to find each row's label."
        )
    if str(labels_from) == "-" == str(files[0]):
        raise CommandError("Only one of the two files can come from standard input.")
    if probabilities and predictions is None:
        raise CommandError("--probabilities adds columns to a file; name it with --predictions OUT.csv.")
    if (milliseconds := parse_duration(delay)) is not None and time is None:
        raise CommandError(f"--delay {delay} needs each row's time; name its column with --time COLUMN.")
    if shuffle and milliseconds is not None:
        raise CommandError(
            f"--delay {delay} needs the rows in the order of time. With --shuffle, give it in rows."
        )
    piped = "-" in (str(predictions), str(report))
    if piped and as_json:
        raise CommandError("--json needs standard output to itself; write the other output to a file.")
    limit_threads()
    atexit.register(gc.freeze)
    from app.replay.request import Request
    from app.replay.run import run
    from app.replay.summary import in_words
    from service.model.delay import Delay

    flags.update(
        missing=tuple(missing) if missing else None,
        ignore=tuple(ignore or ()),
        challenger=tuple(challenger or ()),
        baseline_scale=baseline_scale or "probability",
    )
    reading = ReadOptions(**{field.name: flags.pop(field.name) for field in fields(ReadOptions)})
    flags.update(file=files[0], more_files=tuple(files[1:]), reading=reading, model=model or "default")
    flags.update(delay=Delay(int(delay)) if milliseconds is None else Delay(milliseconds, timed=True))
    summary, settings = run(Request(**flags))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    text = json.dumps(summary, indent=2) if as_json else in_words(summary, settings)
    print(text, file=sys.stderr if piped else sys.stdout)
