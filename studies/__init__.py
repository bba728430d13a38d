"""Studies that make many runs of a scenario. Each returns records that can be passed to `pandas.DataFrame`.

>>> from apportion.studies import sweep
>>> [run["error"] < 0.001 for run in sweep("cloud", {"algorithm": ["aimd", "admm"]}, seeds=1, rounds=50)]
[False, True]
"""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from .api import audit, overhead, sweep
    from .trials import StudyError

__all__ = ["StudyError", "audit", "overhead", "sweep"]

__getattr__ = lazily(__name__, {".api": "audit overhead sweep", ".trials": "StudyError"})
