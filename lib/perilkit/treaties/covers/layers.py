"""One layer of a programme, and the reading and checking of its terms."""

import math
import re
from dataclasses import dataclass

from perilkit.settings import Settings
from perilkit.tables.typed_amounts import typed_amount

_COMMON_KEYS = ("name", "type", "priority", "lines", "perils", "placed", "premium", "premium_rate", "subject_premium")
_QUOTE_KEYS = ("premium", "rate_on_line", "premium_rate")
_REFUND_KEYS = ("profit_commission", "reinsurer_expenses", "no_claim_bonus")
_COVER_KEYS = ("cover", "limit", "retention")
_ANNUAL_KEYS = ("annual_deductible", "annual_limit")
_REINSTATEMENT_KEYS = ("reinstatements", "reinstatement_rates")
_KEYS_BY_TYPE = {
    "per-event": (*_COVER_KEYS, *_ANNUAL_KEYS, *_REINSTATEMENT_KEYS, "rate_on_line", "share", "events", "from_event"),
    "per-risk": (*_COVER_KEYS, *_ANNUAL_KEYS, *_REINSTATEMENT_KEYS, "rate_on_line", "share", "event_limit"),
    "quota-share": (*_ANNUAL_KEYS, "share", "event_limit", "commission"),
    "surplus": (*_COVER_KEYS, *_ANNUAL_KEYS, "event_limit", "commission"),
    "stop-loss": (*_COVER_KEYS, "rate_on_line"),
}
LAYER_KEYS = tuple(
    dict.fromkeys([*_COMMON_KEYS, *_REFUND_KEYS, *(key for keys in _KEYS_BY_TYPE.values() for key in keys)])
)
_UNLIMITED = ("unlimited", "inf", "illimite", "illimité", "illimitée")
MOST_RANKS = 100
_LEAST_WITHOUT_UNIT = 1000  # in "30 xs 50m", the 30 has more likely lost its unit
_HIGHEST_RATE = 3  # so that 0,5 with a decimal comma is not read as a free reinstatement and one at 500%


@dataclass(frozen=True, kw_only=True)
class Layer:
    """One cover and its terms, under the names of a [[layer]] in docs/reinsurance.md.

    Amounts and the premium are those of the whole layer, of which `placed` is bought.
    """

    name: str
    type: str = "per-event"
    priority: int = 1
    limit: float = math.inf
    retention: float = 0
    is_in_ratios: bool = False  # limit and retention are shares of a premium that is not yet known
    share: float = 1  # of the loss, before the other terms
    placed: float = 1
    lines: tuple[str, ...] = ()
    perils: tuple[str, ...] = ()
    events: tuple[int, ...] = ()  # the ranks in the year of the events covered; empty for all
    from_event: int = 0  # or the first rank covered
    event_limit: float = math.inf
    annual_deductible: float = 0
    annual_limit: float = math.inf
    reinstatements: float = 0  # those that may be charged for
    reinstatement_rates: tuple[float, ...] = ()  # one for all, or one each
    premium: float | None = None
    premium_by_line: tuple[tuple[str, float], ...] = ()  # the subject premiums that a quota share takes from
    commission: float = 0
    profit_commission: float = 0
    reinsurer_expenses: float = 0
    no_claim_bonus: float = 0

    @property
    def is_ranked(self) -> bool:
        """Whether it covers only some events, by their rank in the year."""
        return bool(self.events or self.from_event)

    def covers_rank(self, rank: int) -> bool:
        return not self.is_ranked or rank in self.events or 0 < self.from_event <= rank


def read_layer(terms: Settings) -> Layer:
    """Read one [[layer]], and refuse any key that would have no effect on its type."""
    kind = terms.text("type", "per-event", among=_KEYS_BY_TYPE)
    terms.refuse(
        (key for key in LAYER_KEYS if key not in (*_COMMON_KEYS, *_REFUND_KEYS, *_KEYS_BY_TYPE[kind])),
        f"does not apply to a {kind} layer",
    )
    share = terms.positive("share", None if kind == "quota-share" else 1, most=1)
    limit, retention, is_in_ratios = (
        (math.inf, 0.0, False) if kind == "quota-share" else _limit_and_retention(terms, kind)
    )
    if len(quotes := [terms.called(key) for key in _QUOTE_KEYS if key in terms]) > 1:
        raise terms.fault(f"{quotes[0]} and {quotes[1]} each give the premium; drop one.")
    if "rate_on_line" in terms and math.isinf(limit):
        raise terms.fault("an unlimited layer has no rate_on_line; give its premium.")
    if "subject_premium" in terms and not needs_subject_premium(terms, kind, is_in_ratios=is_in_ratios):
        raise terms.fault("subject_premium would not be used beside these terms; drop it.")
    if "profit_commission" not in terms:
        terms.refuse(["reinsurer_expenses"], "is only used for a profit_commission")
    ranks = terms.numbers("events", least=1, most=MOST_RANKS)
    if any(rank % 1 for rank in ranks):
        raise terms.error("events", "the ranks of the year's events, such as [1] or [2, 3]")
    if ranks:
        terms.refuse(["from_event"], "cannot go with events")
    count, rates, annual_limit = _reinstatements(terms, limit)
    cover = " xs ".join(_shown(amount, is_in_ratios) for amount in (limit, retention))
    names = {"per-event": cover, "quota-share": f"quota share {_shown(share, True)}"}
    name = names.get(kind, f"{kind.replace('-', ' ')} {cover}")
    name += f", event {'+'.join(f'{rank:g}' for rank in ranks)}" if ranks else ""
    name += f", from event {terms.values['from_event']}" if "from_event" in terms else ""
    return Layer(
        name=terms.text("name", name),
        type=kind,
        limit=limit,
        retention=retention,
        is_in_ratios=is_in_ratios,
        share=share,
        placed=terms.positive("placed", 1, most=1),
        lines=tuple(terms.texts("lines")),
        perils=tuple(terms.texts("perils")),
        events=tuple(map(int, ranks)),
        from_event=terms.whole("from_event", least=1, most=MOST_RANKS) if "from_event" in terms else 0,
        event_limit=terms.positive("event_limit", math.inf),
        annual_deductible=terms.number("annual_deductible", 0),
        annual_limit=annual_limit,
        reinstatements=count,
        reinstatement_rates=rates,
        premium=terms.number("premium") if "premium" in terms else None,
        commission=terms.number("commission", 0, most=1),
        profit_commission=terms.number("profit_commission", 0, most=1),
        reinsurer_expenses=terms.number("reinsurer_expenses", 0, most=1),
        no_claim_bonus=terms.number("no_claim_bonus", 0, most=1),
    )


def needs_subject_premium(terms: Settings, kind: str, *, is_in_ratios: bool) -> bool:
    """Tell whether a layer's cover or its premium is a share of the subject premium."""
    return is_in_ratios or "premium_rate" in terms or (kind == "quota-share" and "premium" not in terms)


def _shown(amount: float, is_ratio: bool) -> str:
    return "unlimited" if math.isinf(amount) else f"{amount * 100:.12g}%" if is_ratio else f"{amount:.15g}"


def _limit_and_retention(terms: Settings, kind: str) -> tuple[float, float, bool]:
    """Read the limit and the retention, and whether they are shares of a premium."""
    if "cover" not in terms:
        if "retention" not in terms:
            raise terms.error("cover", 'the limit and the retention, as "30 xs 50"')
        return terms.positive("limit", math.inf), terms.number("retention"), False
    terms.refuse(["limit", "retention"], "is already stated by cover")
    text = terms.text("cover")
    parts = re.split(r"\s*(?:xs|x/s|excess of)\s*", text.lower())
    limit, retention = map(_parse_amount, parts) if len(parts) == 2 else (None, None)
    if not limit or retention is None or math.isinf(retention):
        if re.search(r"(?<![\d,])\d{1,3},\d{3}(?![\d,])", text):
            raise terms.fault(f"'{text}': the comma could mark thousands or decimals; drop it, or write a point.")
        raise terms.fault(f"'{text}' is not a layer; write the limit, then the retention: '30 xs 50', '1.5m xs 500k'.")
    units = [re.sub(r"[\d\s.,_']", "", part) for part in parts if part not in _UNLIMITED and _parse_amount(part)]
    if "%" in units and (kind != "stop-loss" or set(units) != {"%"}):
        raise terms.fault(f"'{text}': only a stop loss is stated in % of premium, and then on both sides.")
    if "" in units and len(set(units)) > 1 and min(limit, retention) < _LEAST_WITHOUT_UNIT:
        raise terms.fault(f"'{text}' has a unit on one side only; give it on both.")
    return limit, retention, "%" in units


def _parse_amount(text: str) -> float | None:
    """Read an amount such as 1.5m or 500 000. Return None where it could be misread, as 1,250 could."""
    return math.inf if text in _UNLIMITED else typed_amount(text)


def _reinstatements(terms: Settings, limit: float) -> tuple[float, tuple[float, ...], float]:
    """Read the number of reinstatements and their rates, and return them with the annual limit.

    annual limit = (reinstatements + 1) * limit
    """
    annual_limit = terms.positive("annual_limit", math.inf)
    option = terms.called("reinstatements")
    if "reinstatements" not in terms:
        terms.refuse(["reinstatement_rates"], f"needs {option}")
        return 0, (), annual_limit
    if math.isinf(limit):
        raise terms.fault(f"an unlimited layer has nothing to reinstate; drop {option}.")
    count = math.inf if terms.values["reinstatements"] == "unlimited" else terms.whole("reinstatements")
    if "annual_limit" in terms and not math.isclose(annual_limit, (count + 1) * limit):
        raise terms.fault(f"{option} makes the annual limit {(count + 1) * limit:g}, not {annual_limit:g}; drop one.")
    if not count:
        terms.refuse(["reinstatement_rates"], "does not apply without a reinstatement")
    rates = terms.numbers("reinstatement_rates", most=_HIGHEST_RATE) or [1.0]
    if len(rates) not in (1, count):
        raise terms.error("reinstatement_rates", "one rate for all reinstatements or one for each, with 1 for 100%")
    return count, tuple(rates), (count + 1) * limit
