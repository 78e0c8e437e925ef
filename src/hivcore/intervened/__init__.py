"""The intervened Poisson model of Shanmugam: cases in affected households, under intervention."""

from typing import TYPE_CHECKING, Any

from hivcore.intervened.model import IntervenedPoisson
from hivcore.intervened.posterior import IntervenedJointPosterior, IntervenedPosterior
from hivcore.intervened.priors import GammaPrior
from hivcore.intervened.result import IntervenedPoissonResult

if TYPE_CHECKING:
    from hivcore.intervened.distribution import intervened_poisson

__all__ = [
    "GammaPrior",
    "IntervenedJointPosterior",
    "IntervenedPoisson",
    "IntervenedPoissonResult",
    "IntervenedPosterior",
    "intervened_poisson",
]


def __getattr__(name: str) -> Any:
    """Load the distribution, and with it scipy.stats, only when it is used."""
    if name == "intervened_poisson":
        from hivcore.intervened.distribution import intervened_poisson

        return intervened_poisson
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
