"""What ``probewise exec`` adds to a command, against what an earlier release adds.

python -m benchmarks.exec_overhead EARLIER_VENV

Both run the same policy, which the earlier release learns, in turns. Each figure is a median.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import markdown

RUNS = 31
LEARN = """
import probewise
def solves(box, n):
    return n % 3 == "abc".index(box), 1
log = probewise.collect(solves, list("abc"), range(150), context=lambda n: {"rest": n % 3})
for learner in "weitzman", "context":
    probewise.learn(log, give_up_cost=10, learner=learner).save(f"{learner}.json")
"""
CASES = {
    "an order": "weitzman.json boxes.csv x",
    "an order, with a log": "weitzman.json boxes.csv x --log searches",
    "a context": "context.json boxes.csv x --context rest=1",
}


def milliseconds(command: list[str]) -> tuple[float, float]:
    """Return a command's time on the clock, and the CPU time of all its processes."""
    started = time.perf_counter()
    process = subprocess.Popen(command)
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return 1e3 * (time.perf_counter() - started), 1e3 * (used.ru_utime + used.ru_stime)


def main(earlier: Path) -> bool:
    programs = earlier / "bin" / "probewise", Path(sys.executable).with_name("probewise")
    subprocess.run([earlier / "bin" / "python", "-c", LEARN], check=True, capture_output=True)
    Path("boxes.csv").write_text("box,command\na,true {}\nb,true {}\nc,true {}\n")
    columns = ["Policy", "Earlier: clock", "CPU", "Now: clock", "CPU"]
    markdown.heading("Milliseconds added to a command", columns)
    ratios = []
    for case, words in CASES.items():
        commands = [["true", "x"], *([str(each), "exec", *words.split()] for each in programs)]
        runs = [[milliseconds(command) for command in commands] for _ in range(RUNS)]
        bare, *whole = np.median(runs, axis=0)
        before, now = whole - bare
        markdown.row(case, *(f"{figure:.0f}" for figure in (*before, *now)))
        ratios.append((f"{case}: CPU time ÷ the earlier release's", now[1] / before[1], 0.6))
    return markdown.targets(ratios)


if __name__ == "__main__":
    release = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.exit(not main(release))
