"""Keeping users' text as text in spreadsheets and plots."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(text: str) -> str:
    """`text` with an apostrophe in front if a spreadsheet would run it as a formula."""
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky else text


def plot_text(text: str) -> str:
    """`text` such that matplotlib neither reads it as mathematics nor hides it from a legend."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped
