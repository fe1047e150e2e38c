"""Progress on standard error, results on standard output."""

import shutil
import sys

from iirforge.model.progress import Listener


def progress_line() -> Listener:
    """One changing line on a terminal; in a log, a line for each step."""
    seen = set[str]()

    def show(step: str, done: float | None) -> None:
        if sys.stderr.isatty():
            text = f"{step}..." + ("" if done is None else f" {done:.0%}")
            clear_progress()
            print(
                text[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True
            )
        elif step not in seen:
            print(f"{step}...", file=sys.stderr)
        seen.add(step)

    return show


def clear_progress() -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def result(value: object) -> None:
    clear_progress()
    print(value)
