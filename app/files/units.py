"""What a row of units under a header looks like."""

import re

_UNIT = (
    r"(?:[kmcdnµμhMG]?(?:m|g|s|l|L|W|Wh|V|A|J|N|Pa|Hz|B|bar|mol)|t|h|d|y|K|C|F|°[CF]?|%|‰|[$€£¥]"
    r"|(?i:secs?|seconds|mins?|minutes|hrs?|hours?|days?|weeks|months|yrs?|years?|deg[CF]?|rad|rpm|bpm|pp[mb]"
    r"|lbs?|oz|ft|in|mi|mph|ha|sqm|sqft|psi|mmHg|kcal|dB|pcs|count|percent|pct|[kmt]?(?:usd|eur|gbp|chf|jpy)))"
    r"(?:\^?-?[123]|[²³])?"
)
_UNITS = re.compile(
    rf"(?:in |1/|per )?{_UNIT}(?:[/*·. ](?:100 ?)?{_UNIT})*"
    r"|\[[^\]]*\]|\([^0-9)][^)]*\)|in 1[,.]?000.*|0/1|0-10*|(?i:[ymdhs]{2,4}(?:[-/.: T][ymdhs]{2,4})+)"
)
_SCALE = re.compile(r"1|1[,.]?000 ?[^\d\s.,].*|10\^[0-9]")


def is_unit(text: str) -> bool:
    """Such as `kg`, `m/s2`, `[°C]`, `(EUR)` or `yyyy-mm-dd`."""
    return len(text) < 40 and bool(_UNITS.fullmatch(text))


def is_scale(text: str) -> bool:
    """Such as `1` for a pure number or `1000 EUR`, which may as well be a value."""
    return bool(_SCALE.fullmatch(text))
