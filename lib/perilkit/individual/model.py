"""A fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from perilkit.individual.inputs import Encoder
from perilkit.individual.member import Member
from perilkit.individual.panel import Closure
from perilkit.individual.recipe import ClaimRecipe
from perilkit.individual.reopening import Reopening


@dataclass(frozen=True)
class ClaimModel:
    """Its parts are private; use `predict_reserves` and `save_claim_model`."""

    recipe: ClaimRecipe
    as_of: date
    closure: Closure
    has_reserves: bool
    years_seen: float  # from the first loss to the valuation date
    claims_seen: int
    largest: float  # incurred on one claim
    encoder: Encoder
    reopening: Reopening
    members: Sequence[Member]

    @property
    def oldest(self) -> float:
        """The age in years at which a claim still open is settled."""
        return max(2 * self.years_seen, 5)
