"""The claims that a wind model learns from: each with its storm and place, or the reason why it is left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from perilkit.book.claim_costs import COST, COVER, ClaimCosts, Conventions
from perilkit.book.claims_book import Reader
from perilkit.book.event_matching import UNMATCHED, Match, match_claims
from perilkit.book.events import OPEN_END, event_column
from perilkit.book.insured_amounts import read_amounts
from perilkit.book.places import code_key, same_kind_of_place
from perilkit.book.vocabulary import unit_of
from perilkit.errors import DataError
from perilkit.messages import counted, listed, muted, phrase, warn
from perilkit.tables.files import ROW
from perilkit.tables.forms import Kind
from perilkit.tables.keys import normalised_key
from perilkit.tables.reader import Table
from perilkit.tables.roles import plain
from perilkit.wind.policy_effects import LOG_SIZE
from perilkit.wind.portfolio.amounts import DEDUCTIBLE
from perilkit.wind.portfolio.exposure import ExposedPortfolio
from perilkit.wind.portfolio.risk_factors import PARTS, read_factor
from perilkit.wind.recipe import WindRecipe

_WIND_COVERS = (
    r"(?<![a-z])(winds?|vents?|gales?|tgn)(?![a-z])|winddamage|storm|tempete|ouragan|cyclone|hurricane|tornad"
)
_HEADS_OF_DAMAGE = r"buildings?|contents?|batiments?|contenus?|(im)?mobilier|embellissements?|dependances?"
_OTHER_COVERS = r"surge|(hail|snow|rain|ice).?storm|flood|inondation"
LEFT_OUT = {"file": pl.String, "row": pl.Int64, "event_id": pl.String, "place": pl.String, "cost": pl.Float64}


@dataclass(frozen=True)
class ClaimSource:
    """The claims, if there are any, and how they find their place and their storm."""

    reader: Reader | None
    postcodes: Table | None
    match: Match | None


@dataclass
class ClaimFilter:
    """Claims on their way to the cells. Each one that is left out is kept with its reason."""

    table: Table
    frame: pl.DataFrame
    factors: dict[str, pl.Series]  # by the frame's `index`
    left_out: list[pl.DataFrame] = field(default_factory=list)

    def drop(self, is_out: pl.Expr, reason: str, example: str | None = None, *, loaded: bool = False) -> None:
        """Leave claims out, with a warning that quotes the column `example`. If `loaded`, their cost still counts."""
        is_out = is_out.fill_null(False)
        if (out := self.frame.filter(is_out)).is_empty():
            return
        values = " (" + listed(out[example].fill_null("blank").unique(maintain_order=True), 5) + ")" if example else ""
        if out.height == self.frame.height:
            raise DataError(f"{self.table.name}: no claim is left, as the last {out.height:,} are {reason}{values}.")
        claims = phrase("{claims} costing {cost:,.0f}", claims=counted(out.height, "claim"), cost=out["cost"].sum())
        if loaded:
            warn(
                phrase(
                    "Kept only as a load on its storm, {claims}: {own_reason}.",
                    claims=claims,
                    own_reason=reason + values,
                )
            )
        else:
            warn(phrase("Left out {claims}: {own_reason}.", claims=claims, own_reason=reason + values))
        rows = out.select(**self.table.places(pl.col(ROW)), event_id="storm", place="label", cost="cost")
        self.left_out.append(rows.cast(pl.Schema(LEFT_OUT)).with_columns(reason=pl.lit(reason), loaded=loaded))
        self.frame = self.frame.filter(~is_out)


def read_claims(reader: Reader, source: ClaimSource, exposed: ExposedPortfolio, recipe: WindRecipe) -> ClaimFilter:
    """Return the paid wind claims, a row each, with their storm, place and cost."""
    costs = ClaimCosts(reader, Conventions(cost_role="cost", find_cost=lambda table: table.find("cost")))
    claims, as_of = reader.claims, reader.as_of
    factor_columns = _factor_columns(claims, exposed.own_factors)
    wanted = _columns(costs, source, exposed, recipe, is_dated=bool(as_of))
    frame = costs.read(wanted | factor_columns | _policy_columns(claims, exposed))
    described = frame.select(ROW, **{column: alias for alias, (column, _) in factor_columns.items()})
    factors = _read_factors(claims.subset(described).with_roles(claims.options.columns), exposed.own_factors)
    frame = frame.drop(*factor_columns).with_row_index("index")
    if as_of and "loss_date" in frame.columns:
        frame = frame.filter((pl.col("loss_date") <= as_of).fill_null(True))
    listed_covers = frame["cover"].drop_nulls().unique().sort() if "cover" in frame.columns else None
    keys = frame.select(ROW, "^(event_id|loss_date|area|peril)$")
    frame = frame.drop("^(event_id|loss_date|area|peril)$").with_columns(
        storm=_storm_of_each(keys, exposed, source.match),
        place=_mapped_postcodes(code_key(frame["label"]), source.postcodes),
    )
    if as_of:
        later = exposed.storms.filter(pl.col("end") > as_of)["storm"].to_list()
        is_later = pl.col("storm").is_in(later) | (pl.col("report_date") > as_of if "report_date" in frame else False)
        frame = frame.filter(~is_later.fill_null(False))
    claim_filter, cost = ClaimFilter(claims, frame, factors), pl.col(COST)
    claim_filter.drop(pl.col("storm").is_null(), phrase("in no event"))
    _keep_wind_covers(claim_filter, listed_covers, recipe.covers)
    if costs.is_history:
        claim_filter.drop(cost.is_null(), "open, with no movement yet")
    claims.refuse(claim_filter.frame.filter(cost.is_null()), "the cost is blank; give it, or 0")
    _merge_covers(claim_filter)
    claim_filter.drop(cost <= 0, phrase("nil or negative"))
    if recipe.waived:
        _undo_waiver(claim_filter, list(recipe.waived), unit_of(wanted["deductible"][0]).scale)
    claim_filter.frame = _with_policy_amounts(claim_filter.frame, claims, exposed)
    return claim_filter


def _columns(
    costs: ClaimCosts, source: ClaimSource, exposed: ExposedPortfolio, recipe: WindRecipe, *, is_dated: bool
) -> dict[str, tuple[str, Kind]]:
    """Return what to read of each claim, but for its cost and its risk factors."""
    claims = costs.table
    is_mapped = source.postcodes is not None and exposed.place_column not in claims.columns
    place = same_kind_of_place(claims, None if is_mapped else exposed.place_column)
    optional = {"claim_id": Kind.TEXT} | ({"report_date": Kind.DATE} if is_dated else {})
    wanted = {"label": (place, Kind.TEXT)}
    wanted |= {name: (claims.require(name), kind) for name, kind in optional.items() if claims.find(name)}
    if (cover := costs.find("cover")) or recipe.covers:
        wanted["cover"] = (cover if cover and cover not in claims.columns else claims.require("cover"), Kind.TEXT)
        if (cause := claims.find("peril") or claims.find("cause")) and cause != cover:
            wanted["cause"] = (cause, Kind.TEXT)
    if recipe.waived:
        wanted["deductible"] = (claims.require("deductible"), Kind.NUMBER)
    return wanted | _event_columns(claims, exposed, place, source.match)


def _policy_columns(claims: Table, exposed: ExposedPortfolio) -> dict[str, tuple[str, Kind]]:
    """Return what a claim says of its policy's deductible, and of its sum insured if the exposure has them."""
    roles = ["deductible"]
    if LOG_SIZE in exposed.frame.columns:
        roles += ["sum_insured", *["policy_id"] * bool(exposed.table.find("policy_id"))]
    return {f"policy {role}": (found, Kind.TEXT) for role in roles if (found := claims.find(role))}


def _with_policy_amounts(frame: pl.DataFrame, claims: Table, exposed: ExposedPortfolio) -> pl.DataFrame:
    """Add DEDUCTIBLE and LOG_SIZE, as the claim gives them; or the latter from its policy at that storm."""
    columns = {role: str(claims.find(role)) for role in ("deductible", "sum_insured") if f"policy {role}" in frame}
    if columns:
        written = claims.subset(frame.select(ROW, **{name: f"policy {role}" for role, name in columns.items()}))
        written.options = replace(written.options, columns=columns, decimal=claims.options.decimal)
        try:
            with muted():
                amounts = read_amounts(written)
        except DataError as error:
            warn(
                phrase(
                    "{error} Until then the claims' {columns} cannot be used.",
                    error=str(error),
                    columns=listed(columns.values()),
                )
            )
        else:
            found = {DEDUCTIBLE: amounts.deductible, LOG_SIZE: amounts.sum_insured}
            frame = frame.with_columns(pl.Series(k, v, nan_to_null=True) for k, v in found.items() if v is not None)
    if LOG_SIZE in frame.columns:
        return frame.with_columns(pl.when(pl.col(LOG_SIZE) > 0).then(pl.col(LOG_SIZE).log()))
    if "policy policy_id" not in frame.columns:
        return frame
    ids = normalised_key(exposed.table.read({"id": (str(exposed.table.find("policy_id")), Kind.TEXT)})["id"])
    frame = frame.with_columns(__policy__=normalised_key(frame["policy policy_id"]))
    rows = exposed.frame.select("storm", "place", LOG_SIZE, __policy__=ids[exposed.frame["row"]])
    keys = ["storm", "place", "__policy__"]
    sizes = rows.join(frame, on=keys, how="semi").group_by(keys).agg(pl.col(LOG_SIZE).sort().mean())
    return frame.join(sizes, on=keys, how="left", maintain_order="left")


def _factor_columns(claims: Table, factors: Sequence[str]) -> dict[str, tuple[str, Kind]]:
    """Return the columns that `read_factor` may ask of the claims."""
    found = {claims.find(role): Kind.TEXT for name in factors for role in (name, *PARTS.get(name, ()))}
    if "town_size" in factors and not claims.find("town_size"):
        found[claims.find("population")] = Kind.NUMBER
    return {f"factor_{number}": (name, kind) for number, (name, kind) in enumerate(found.items()) if name}


def _read_factors(claims: Table, names: Sequence[str]) -> dict[str, pl.Series]:
    return {name: found for name in names if (found := read_factor(claims, name)) is not None}


def _keep_wind_covers(claim_filter: ClaimFilter, covers: pl.Series | None, asked: Sequence[str]) -> None:
    """Leave out the covers that are not wind. Where they only say what was damaged, the peril decides, if given."""
    if covers is None:
        return
    column, named = "cover", {plain(each) for each in asked}
    if not named and all(re.fullmatch(_HEADS_OF_DAMAGE, plain(each)) for each in covers) and len(covers):
        if "cause" not in claim_filter.frame.columns:
            return
        column, covers = "cause", claim_filter.frame["cause"].drop_nulls().unique().sort()
    if absent := named - set(map(plain, covers)):
        raise DataError(
            f"--covers {listed(sorted(absent))}: the covers in {claim_filter.table.name} are {listed(covers, 25)}."
        )
    others = [each for each in covers if not (plain(each) in named if named else is_wind_cover(plain(each)))]
    claim_filter.drop(pl.col(column).is_in(others), phrase("not wind damage, by --covers"), column)


def _merge_covers(claim_filter: ClaimFilter) -> None:
    """Make one claim of the rows that are its covers. Any other repeat would be counted twice, and is refused."""
    frame = claim_filter.frame
    if "claim_id" not in frame.columns:
        return
    claim, is_numbered = ["storm", "claim_id"], pl.col("claim_id").is_not_null()
    if not frame.select((~pl.struct(claim).is_first_distinct() & is_numbered).any()).item():
        return
    again = frame.filter(~pl.struct(*claim, pl.col(f"^{COVER}$")).is_first_distinct() & is_numbered)
    fault = "claim {} comes again; give one row a claim, or name what tells its rows apart with --col cover=NAME"
    claim_filter.table.refuse(again, fault, "claim_id")
    claims = frame.group_by(*claim, pl.when(~is_numbered).then("index").alias("alone"), maintain_order=True)
    merged = claims.agg(pl.exclude(COST, "deductible").first(), pl.sum(COST), pl.col("^deductible$").max())
    claim_filter.frame = merged.select(frame.columns)


def is_wind_cover(cover: str) -> bool:
    return bool(re.search(_WIND_COVERS, cover)) and not re.search(_OTHER_COVERS, cover)


def _undo_waiver(claim_filter: ClaimFilter, storms: list[str], unit: float) -> None:
    """Take the deductible off the claims of storms for which it was waived."""
    if unknown := set(storms) - set(claim_filter.frame["storm"].unique()):
        raise DataError(f"--waived {listed(sorted(unknown))}: no claim is of that storm; check the name.")
    is_waived, cost, deductible = pl.col("storm").is_in(storms), pl.col("cost"), pl.col("deductible") * unit
    unknown_deductibles = claim_filter.frame.filter(is_waived & ~(deductible >= 0).fill_null(False))
    claim_filter.table.refuse(unknown_deductibles, "the deductible is blank or negative; give it, or 0")
    claim_filter.drop(is_waived & (cost <= deductible), phrase("within the deductible that was waived"))
    claim_filter.frame = claim_filter.frame.with_columns(
        cost=pl.when(is_waived).then(cost - deductible).otherwise(cost)
    )


def _event_columns(
    claims: Table, exposed: ExposedPortfolio, place: str, match: Match | None
) -> dict[str, tuple[str, Kind]]:
    """Return what `match_claims` needs of each claim."""
    events, column = exposed.events, event_column(claims)
    wanted = {"event_id": (column, Kind.TEXT)} if column else {}
    if events["start"].count() and claims.find("loss_date"):
        wanted["loss_date"] = (claims.require("loss_date"), Kind.DATE)
        if events["areas"].count():
            wanted["area"] = (claims.find("area") or place, Kind.TEXT)
        if events["peril"].count() and (peril := claims.find("peril") or claims.find("cover")):
            wanted["peril"] = (peril, Kind.TEXT)
    elif match == "window":
        raise DataError(f"--match window needs a loss_date in {claims.name}, and --events with dates; add them.")
    elif not column:
        raise DataError(f"{claims.name} has no event_id; add it, or give a loss_date and --events with their dates.")
    return wanted


def _storm_of_each(keys: pl.DataFrame, exposed: ExposedPortfolio, match: Match | None) -> pl.Series:
    """Return each claim's storm: null if it has none, and its own code if that is unknown."""
    unlisted = exposed.storms.select(event_id="storm").unique(maintain_order=True)
    unlisted = unlisted.join(exposed.events, on="event_id", how="anti", maintain_order="left")
    events = pl.concat([exposed.events, unlisted], how="diagonal")
    positions = pl.Series(match_claims(keys, events, match, events["event_id"])).replace(UNMATCHED, None)
    storms = events["event_id"].gather(positions)
    if "event_id" in keys.columns and keys["event_id"].count() and match != "window":
        return storms.fill_null(keys["event_id"])
    for name in events.filter(end=OPEN_END)["event_id"]:
        if (days := keys["loss_date"].filter(storms == name)).n_unique() > 1:
            warn(
                phrase(
                    "{name} has no end, so its gusts answer for the claims up to {day!s}; give its end.",
                    name=name,
                    day=days.max(),
                )
            )
    return storms


def _mapped_postcodes(keys: pl.Series, postcodes: Table | None) -> pl.Series:
    """Map business (CEDEX) and old postcodes to those that the exposure uses."""
    if postcodes is None:
        return keys
    if len(postcodes.columns) != 2:
        raise DataError(f"{postcodes.name} should have two columns: the code in the claims, then the place's.")
    pairs = postcodes.read(
        {side: (name, Kind.TEXT) for side, name in zip(("old", "new"), postcodes.columns, strict=True)}
    )
    pairs = pairs.with_columns(code_key(pairs["old"]), code_key(pairs["new"])).unique(
        ["old", "new"], maintain_order=True
    )
    bad = pairs.filter(~pl.col("old").is_first_distinct() | pl.any_horizontal(pl.all().is_null()))
    postcodes.refuse(bad, "a code is blank or listed again; give each one place")
    return keys.replace(pairs["old"], pairs["new"])
