"""``jax.jit`` for a function that runs only a few times, and so is not worth optimising."""

from functools import partial

import jax

briefly_used = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
