"""Opening policy files of every released version."""

from ..common.files import PathLike, read_document
from .policy import FORMAT_VERSION, Policy


def load_policy(path: PathLike) -> Policy:
    """Read a policy that ``Policy.save`` wrote. The file is data: nothing in it is executed.

    Raises:
        InputError: The file is missing, damaged, or from a newer probewise.
    """
    return read_document(path, "policy", FORMAT_VERSION, Policy.from_data)
