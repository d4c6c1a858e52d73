"""Printing results as Markdown tables."""

from collections.abc import Iterable


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(title: str, columns: Iterable[object]) -> None:
    cells = [title, *columns]
    print()
    print_row(cells)
    print("|" + "---|" * len(cells))


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
