"""What a study is, and how that may be amended. Nothing here writes."""

from .amendments import OF_NUMBERS, Amendment, definitions
from .control import Share, checked_margin, with_control
from .fit import require_fit, require_matrix, with_limits
from .pairs import CHOICE, require_few_enough, with_pairs
from .recorded_policy import RecordedPolicy
from .spec import Arms, Spec, checked_arms, checked_horizon, checked_seed, silence_warning, unit_of

__all__ = [
    "CHOICE",
    "OF_NUMBERS",
    "Amendment",
    "Arms",
    "RecordedPolicy",
    "Share",
    "Spec",
    "checked_arms",
    "checked_horizon",
    "checked_margin",
    "checked_seed",
    "definitions",
    "require_few_enough",
    "require_fit",
    "require_matrix",
    "silence_warning",
    "unit_of",
    "with_control",
    "with_limits",
    "with_pairs",
]
