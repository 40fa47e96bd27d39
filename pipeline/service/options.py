"""The options of the commands that put a policy to work, which are those of ``Live``."""

from dataclasses import dataclass

from ...policies.common.options import POSITIVE, Options, option, real


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InService(Options):
    """What is logged, explored and remembered."""

    log: str | None = option(None, "Add each search to the log in this folder.", metavar="DIR")
    explore: float | None = option(
        None,
        "With --log, the share of searches that go on to probe every box. By default none in "
        "exec; in serve 0.05, or 0.005 for a policy that goes by latencies.",
        real("from 0 to 1", lambda share: 0 <= share <= 1),
        metavar="SHARE",
    )
    explore_budget: float | None = option(
        None, "The most that exploring may add to the mean price of a search.", POSITIVE
    )
    memory: str | None = option(
        None,
        "For a policy that remembers: its file, if not in the log's folder or beside the policy.",
        metavar="FILE",
    )
