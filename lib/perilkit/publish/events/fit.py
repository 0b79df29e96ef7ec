"""The report of `fit event-claims`."""

from perilkit.events.claim_model.fitting import EventClaimFit
from perilkit.publish.grids import tabulate
from perilkit.publish.language import recognised, tr
from perilkit.publish.models.fit import fit_sections, sample_name, scores_grid
from perilkit.publish.report import Report, Section, paragraph


def claim_fit_report(fit: EventClaimFit) -> Report:
    """Describe the claim-level model: its scores, how costs were restated and weighted, then each segment's fit."""
    own = fit.scores.unique("segment", keep="first", maintain_order=True)
    sentences = [
        tr(
            "For the segment {segment}, the model predicts {balance:.1%} of the total on {sample}.",
            segment=recognised(row["segment"], "peril"),
            balance=row["balance"],
            sample=sample_name(row["sample"]),
        )
        for row in own.iter_rows(named=True)
    ]
    restating = tr("Each year's costs are multiplied by its coefficient.")
    closing = tr(
        "That share of claims closes within so many days of being reported. Effective claims is the "
        "number of equally weighted ones that would tell as much."
    )
    grids = [
        tabulate(table, words=["segment", "as_if"], context="peril", caption=caption)
        for table, caption in ((fit.as_if, restating), (fit.closures, closing))
    ]
    sections = [Section(tr("Restating and weighting"), grids)]
    sections += [
        Section(tr("{name}: {text}", name=recognised(name, "peril"), text=each.heading), each.blocks)
        for name, part in fit._fits.items()
        for each in fit_sections(part, 0.9)
    ]
    tables = {name: getattr(fit, name) for name in ("scores", "as_if", "closures", "importance")}
    return Report(
        tr("Claim-level model"),
        tr("The ultimate cost of a weather claim that is not nil"),
        [paragraph(*sentences), scores_grid(fit.scores, "price")],
        (),
        sections,
        tables,
    )
