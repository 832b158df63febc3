"""Many tasks or replications, run side by side with a progress bar."""

from hetmix._runtime.parallel.replications import name_replications, replicate, resolve_seed, stream
from hetmix._runtime.parallel.running import check_execution, run_tasks

__all__ = [
    "check_execution",
    "name_replications",
    "replicate",
    "resolve_seed",
    "run_tasks",
    "stream",
]
