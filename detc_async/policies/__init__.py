"""The built-in policies. Each name is a factory: `detc_auto(rounds=8)` gives a policy to run."""

from ._auto import detc_auto
from ._baselines._elimination import base
from ._baselines._explore_then_commit import bai_etc, fb_etc, sprt_etc, uniform
from ._baselines._index import moss, thompson, ucb, ucb_star
from ._baselines._ucb_variants import delta_ucb, ucb2
from ._best_arm import best_arm
from ._paper._anytime import detc_anytime
from ._paper._k_armed import detc_k
from ._paper._known import detc_known, detc_known_batched
from ._paper._minimax import detc_minimax
from ._paper._unknown import detc_unknown
from ._paper._unknown_batched import detc_unknown_batched
from ._policy import Policy

__all__ = [
    "Policy",
    "bai_etc",
    "base",
    "best_arm",
    "delta_ucb",
    "detc_anytime",
    "detc_auto",
    "detc_k",
    "detc_known",
    "detc_known_batched",
    "detc_minimax",
    "detc_unknown",
    "detc_unknown_batched",
    "fb_etc",
    "moss",
    "sprt_etc",
    "thompson",
    "ucb",
    "ucb2",
    "ucb_star",
    "uniform",
]
