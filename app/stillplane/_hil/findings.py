"""What `doctor` has to say about one thing."""

from typing import Literal

from attrs import frozen

Status = Literal["ok", "warning", "FAILED"]


@frozen
class Finding:
    """A fact, and what to do about it if it is not fine."""

    check: str
    fact: str
    status: Status = "ok"
    remedy: str = ""


def judged(check: str, fact: str, is_fine: bool, status: Status, remedy: str) -> Finding:
    """Attach the status and the remedy only if something is wrong."""
    return Finding(check, fact) if is_fine else Finding(check, fact, status, remedy)
