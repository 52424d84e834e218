"""`choices.csv`: each model that the controller weighed, its score, and by how much it lost."""

from pathlib import Path

from stillplane._diagnosis.table_log import TableLog
from stillplane_control.analysis.learning.choice import Choice
from stillplane_control.compensation.outcome import Observer

_COLUMNS = "time_s", "step", "candidate", "score", "margin", "chosen"


class ChoiceLog(TableLog[tuple[Choice, str]], Observer):
    """A row for each candidate. Its margin is over the best of the others."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / "choices.csv", _COLUMNS, _spell)

    def on_choice(self, choice: Choice) -> None:
        for name in choice.scores:
            self.add((choice, name))
        self.flush()


def _spell(row: tuple[Choice, str]) -> str:
    choice, name = row
    score, others = choice.scores[name], (each for n, each in choice.scores.items() if n != name)
    margin, chosen = score - max(others, default=score), int(name == choice.chosen)
    return f"{choice.time_s:.3f},{choice.step},{name},{score:.3f},{margin:.3f},{chosen}"
