"""Does a conclusion survive? Tests of the fixed effects, and what removing units does to them."""

from influence_core.conclusions.inference import coefficient_table
from influence_core.conclusions.what_if import Step, apply_steps

__all__ = ["Step", "apply_steps", "coefficient_table"]
