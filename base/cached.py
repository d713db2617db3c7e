"""``cached_property`` as it is from Python 3.12 on.

In 3.11 it takes one lock for all instances of a class, so one thread's long computation makes every other wait.
"""

import functools
import sys
from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Computed when it is first read, and then kept in the instance, which hides this."""

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value
