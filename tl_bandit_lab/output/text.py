"""Numbers, counts and tables as plain text for people to read."""

import math

import numpy as np

Table = list[list[str]]  # the first row is the header


def figure(value: float) -> str:
    """Three significant digits or more, and no exponent at ordinary sizes."""
    if math.isnan(value):
        return "-"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.2e}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0}f}"


def span(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{figure(low)} to {figure(high)}"


def plus_minus(mean: float, margin: float) -> str:
    """Both to the same decimal place: that of the margin's second digit."""
    if not 1e-5 <= margin < 1e12:
        return f"{figure(mean)} ± {figure(margin)}"
    decimals = max(0, 1 - math.floor(math.log10(margin)))
    return f"{mean:,.{decimals}f} ± {margin:,.{decimals}f}"


def printable(text: str) -> str:
    """Control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def aligned(table: Table, text_columns: int = 1) -> str:
    """Columns of text flush left, then columns of figures flush right."""
    table = [list(map(printable, line)) for line in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in table
    )


def counted(number: int | np.integer, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
