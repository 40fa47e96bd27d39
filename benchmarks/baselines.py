"""Whether the four baselines reproduce the table in the data folder's README.md.

python -m benchmarks.baselines DATA_FOLDER
"""

import sys
from pathlib import Path

from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import BASELINES, held_out, load_tasks, task_parser


def published(folder: Path) -> dict[str, list[float]]:
    """Read each task's clairvoyant, and then the baselines' excesses, from the README."""
    found = {}
    for line in (folder / "README.md").read_text(encoding="utf-8").splitlines():
        cells = [cell.strip() for cell in line.strip("| ").split("|")]
        if len(cells) == 3 + len(BASELINES) and cells[1][:1].isdigit():
            found[cells[0]] = [float(cell) for cell in cells[2:]]
    return found


def main() -> bool:
    given = task_parser(__doc__).parse_args()
    expected, gaps = published(given.folder), []
    title = "The clairvoyant's mean and each baseline's excess, with the README's in brackets"
    heading(title, ["Task", "clairvoyant", *BASELINES])
    for task in load_tasks(given.folder, given.tasks):
        results = [held_out(task.plain(), given.folds, learner=name) for name in BASELINES]
        figures = [results[0].clairvoyant, *(result.excess for result in results)]
        pairs = list(zip(figures, expected[task.name], strict=True))
        row(task.name, *(f"{ours:.5g} ({theirs:.5g})" for ours, theirs in pairs))
        gaps.append((task.name, max(abs(ours / theirs - 1) for ours, theirs in pairs)))
    return targets((f"{name}: largest difference, %", 100 * gap, 1) for name, gap in gaps)


if __name__ == "__main__":
    sys.exit(not main())
