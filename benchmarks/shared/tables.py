"""Markdown tables."""


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def header(*cells: str) -> list[str]:
    return ["", row(*cells), "|---" * len(cells) + "|"]
