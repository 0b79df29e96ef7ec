"""The claims book: claims, movements, events, places and price indices, each read in one place.

In the order that data flows:

- `profile`: what the user states about a book, and the file that stores it.
- `vocabulary`: the words for amounts, units, types of movement and statuses.
- `reading/`: from a claims system's rows to clean claims and movements; `tie_out` accounts for every row.
- `claims_book`: `read_book` and the `Book` that every workflow takes.
- `claim_costs`: the book as a row a claim with its cost, for the wind and hail models.
- `inspection`: the tables of `perilkit inspect`.
- `joining/`: `perilkit join`.

Beside them are the readers of `events` (with `event_matching` and `times`), `places`, a `price_index`,
storms' rates and members' weights (`event_weights`), and the risks table: `portfolio` for the rows in force (with
`portfolio_cautions`), and `insured_amounts` for sums insured, deductibles and limits.
"""

from typing import TYPE_CHECKING

from perilkit.imports import on_demand

if TYPE_CHECKING:
    from perilkit.book.claims_book import Book, read_book
    from perilkit.book.profile import BookOptions

__all__ = ["Book", "BookOptions", "read_book"]
# A command that reads only a price index then does not load the claims reader.
__getattr__ = on_demand(__name__, {"Book": "claims_book", "read_book": "claims_book", "BookOptions": "profile"})
