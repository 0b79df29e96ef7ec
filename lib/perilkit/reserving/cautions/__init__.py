"""The reasons, warnings and notes that say why a figure is missing or needs care.

chain_ladder   the factors, the tail and the triangle's shape
other_methods  priors, increments, Munich, inflation and discounting
ranges         the bootstrap and the calibrated range
"""

from perilkit.messages import note
from perilkit.reserving.analysis import Analysis
from perilkit.reserving.cautions.chain_ladder import (
    caution_on_case_reserves,
    caution_on_chain_ladder,
    caution_on_outliers,
)
from perilkit.reserving.cautions.other_methods import (
    caution_on_increments,
    caution_on_munich,
    caution_on_priors,
    caution_on_rates,
)
from perilkit.reserving.cautions.ranges import caution_on_bootstrap, caution_on_calibration
from perilkit.reserving.methods.reasons import Reasons


def add_cautions(analysis: Analysis, reasons: Reasons) -> None:
    """Look a finished run over. Notes on the whole run are issued at once, and the rest go to `reasons`."""
    caution_on_chain_ladder(analysis, reasons)
    caution_on_outliers(analysis, reasons)
    caution_on_case_reserves(analysis, reasons)
    caution_on_priors(analysis, reasons)
    if analysis.basis.method == "incremental":
        caution_on_increments(analysis.estimate, reasons)
    if analysis.basis.method == "munich":
        caution_on_munich(analysis, reasons)
    if analysis.range_settings.kind == "bootstrap":
        caution_on_bootstrap(analysis, reasons)
    if analysis.range_settings.calibration:
        caution_on_calibration(analysis, analysis.range_settings.calibration.own, reasons)
    if analysis.yield_curve or analysis.basis.inflation:
        caution_on_rates(analysis)
    if analysis.has_one_year and not analysis.stack.cells.calendar:
        note("The triangle has no dates, so --one-year takes one diagonal for a year.")
    if analysis.basis.selection.drops_extremes and analysis.range_settings.kind != "none":
        note("--exclude-extremes also takes those ratios out of the variability, which narrows the range.")
