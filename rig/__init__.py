"""The physical loop: devices, safety, logs and validation.

``check``, ``step``, ``run`` and ``validate`` are the commands ``loopwright rig ...``. Like all commands they belong to
the top layer, which attaches them here, so this package imports nothing from above.
"""

from collections.abc import Callable
from typing import Any

check: Callable[..., Any]
step: Callable[..., Any]
run: Callable[..., Any]
validate: Callable[..., Any]

__all__ = ["check", "run", "step", "validate"]
