"""Scheduled retraining: a store of versions, whose champion a challenger must beat."""

from contextlib import nullcontext
from datetime import timedelta
from typing import Any

from ....policies.common.files import PathLike
from ...common.tracking import Tracking
from .entries import Result
from .options import Options
from .store import Store


def retrain(
    data: Any,
    store: PathLike,
    *,
    min_gain: float | str = 0,
    confidence: float = 0.95,
    window: float | str | timedelta | None = None,
    half_life: float | str | timedelta | None = None,
    force: bool = False,
    wait: float = 3600,
    tracking_uri: str | None = None,
    experiment: str = Tracking.experiment,
    model_name: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Learn a challenger, and make it the champion in ``store`` if it wins a paired test.

    Args:
        data: A log of scenarios, as for ``learn``.
        store: A folder, created if need be. The live policy is champion.json in it.
        min_gain: The gain a search that the challenger must exceed: a number, or such as "2%".
        confidence: How sure that must be.
        window: Use only the newest scenarios: a number of them, or a time such as "30d".
        half_life: Halve a scenario's weight in learning at this age, given as for ``window``.
        force: Learn from all scenarios, and promote without a test.
        wait: Seconds to wait for another job on the same store.
        tracking_uri: The MLflow store whose registry is to follow. Without it none does.
        experiment: The MLflow experiment.
        model_name: The registered model. By default the last one used, or probewise-FOLDER.
        progress: Whether to show progress on standard error.
        **options: Any argument of ``learn``.

    Raises:
        InputError: The data, a setting or the store cannot be used.
        TimeoutError: Another job held the store for longer than ``wait``.
    """
    # Imported here, so that history and rollback start without the numerical libraries.
    from ....datasets import progress as progress_display
    from ..api import split_options
    from .job import run

    checked = Options.parse(min_gain, confidence, window, half_life, force, wait)
    settings, reading = split_options(options)
    tracking = Tracking(tracking_uri, experiment, enabled=tracking_uri is not None)
    with progress_display.shown() if progress else nullcontext():
        return run(data, reading, Store(store), settings, checked, tracking, model_name)
