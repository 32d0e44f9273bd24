"""The plain settings of the `fit` key."""

from typing import Any, Literal

from pydantic import Field

from sweepx.config.node import Section


class Options(Section):
    starts: int = Field(16, ge=1, le=100_000)
    seed: int = Field(0, ge=0, lt=2**63)
    loss: Literal["squares", "robust"] = "squares"
    bootstrap: int = Field(0, ge=0, le=100_000)
    max_iterations: int = Field(200, ge=0, le=100_000)
    # These are read where they are used, with their places.
    data: Any = None
    experiments: Any = None
    estimate: Any = None
    errors: Any = None
    scale_errors: Any = None
    log: Any = None
    hold_out: Any = None
    profiles: Any = None
