"""The headings of --help: commands by job, and each command's options by purpose, the everyday ones first."""

JOBS = {
    "To start": "sample inspect",
    "The cost of a storm": "event-project footprint hail-aggregate",
    "Reserves": "triangle chainladder close",
    "Adjusters' reports": "extract-reports reconcile",
    "The price of a year of weather": "simulate-storms reinsure exceedance tariff",
    "Models, for any of these jobs": "fit predict rate-table",
    "Preparing data": "join sql",
    # The commands of fit.
    "A tariff, or any other column to predict": "glm tree forest xgboost",
    "The loss from weather": "vulnerability wind hail",
    "The cost of each claim": "event-claims claim-reserves items",
}

EVERYDAY = "Everyday options"
_PREPARING = "Preparing the features"
_OWN_TRIANGLE = {
    "Reading your own triangle": "origin dev value incremental blank-as-zero age-unit year-end cell-range",
}
_YEAR_LOSSES = {"Reading a table of losses": "years samples view"}
_MAP = {"The report's map": "zones zone-key"}

# By the module of the command. A heading with none of a command's options is not shown.
OWN_OPTIONS = {
    "sample": {EVERYDAY: "scenario claims seed"},
    "inspect": {EVERYDAY: "movements events as-of by save", "Tying out to the accounts": "control tolerance"},
    "event_project": {
        EVERYDAY: "events movements as-of event previous by",
        "Reinsurance and budget": "retention limit budget",
        "Your own judgement": "exclude set prior large",
        "Finding an event's claims": "match min-claims",
        "The method": "method day model holidays clusters no-nil-by-peril no-drift",
    },
    "footprint": {
        EVERYDAY: "places postcodes measure start end events event",
        "Policies by band": "by bands in-force",
        "Other ways to give places and days": "zones zone-key on match",
        "Reading the weather": "stations variable units gust-factor height alpha",
        "Between the stations": "method variogram neighbours max-km drop-spikes",
    },
    "hail_aggregate": {
        EVERYDAY: "cells zones events event exposure claims movements as-of map",
        "Reading the grid": "variable units step min-quality hours-clause thresholds",
        "Places": "zone-key communes postcodes population insee-first carry",
        "The portfolio and its claims": "in-force line line-map match claim-lag index exposure-index develop",
        "Hail seen on the ground": "reports stations",
        "Classes of loss": "retention class-cuts",
    },
    "triangle": {
        EVERYDAY: "value by grain as-of claims",
        "Dates and periods": "origin date dev-grain year-end records-from",
        "Counts": "count count-claims",
        "Large claims and events": "large large-on events-apart events",
    },
    "chainladder": {
        EVERYDAY: "by as-of method range tail",
        **_OWN_TRIANGLE,
        "Choosing the factors": "average last exclude exclude-valuation exclude-extremes factors interpolate",
        "The tail": "tail-from tail-steps tail-sigma tail-se tail-delay",
        "Methods that use a premium": "premium loss-ratio loss-ratio-cv iterations decay trend",
        "Inflation and discounting": "inflation future-inflation discount",
        "Ranges and back-tests": "level draws last-sigma one-year holdout calibration calibrate",
    },
    "close": {
        EVERYDAY: "selections previous save by as-of",
        "Other figures to bring in": "premium events claim-reserves discount",
        "Saving": "write-selections overwrite",
        **_OWN_TRIANGLE,
    },
    "extract_reports": {EVERYDAY: "basis vocabulary overrides", "Files already read": "cache no-cache"},
    "reconcile": {EVERYDAY: "claims movements risks as-of", "When amounts agree": "tolerance allow index"},
    "simulate_storms": {
        EVERYDAY: "years elt curve history frequency severity config",
        "Reading a table of events": "value view as-of",
        "From a curve": "fit anchor anchor-period cut periods benchmark",
        "From a history": "observed threshold",
        "Adjusting the storms": "dispersion cap inflation-factor climate-factor",
    },
    "reinsure": {
        EVERYDAY: "programme layer reinstatements premium loading value",
        "Other terms of --layer": "reinstatement-rates annual-deductible annual-limit placed hours",
        **_YEAR_LOSSES,
    },
    "exceedance": {EVERYDAY: "value return-periods by", **_YEAR_LOSSES},
    "tariff": {EVERYDAY: "config value", "Sharing the premium out": "elt by exposure weight", **_YEAR_LOSSES},
    "join": {EVERYDAY: "risks movements expenses reports as-of", "Keys and amounts": "on claim-key value"},
    "fit.pricing": {
        EVERYDAY: "output target features categorical exposure weight family",
        "The model's form": "power positive offset link log smooth interaction monotone credibility reference",
        "Penalties and selection": "alpha penalty fixed select trim errors",
        "The trees": "trees depth min-leaf subsample feature-share learning-rate patience grid top",
        _PREPARING: "band group level-map impute neighbours max-missing",
        "Preparing the rows and amounts": "cap index index-to date as-of bad-rows",
        "Validation": "validate folds compare one-way",
    },
    "fit.event_claims": {
        EVERYDAY: "output events movements as-of features categorical",
        "Finding an event's claims": "match min-claims",
        "Past costs at today's level": "as-if index description as-if-floor as-if-load",
        "The model": "engine no-censoring one-model source-grid impute validate",
    },
    "fit.items": {
        EVERYDAY: "output features categorical items as-of",
        "The model": "engine select merge-levels grid max-association",
        _PREPARING: "band group level-map cross one-hot impute neighbours max-missing",
        "Large claims and inflation": "large large-claims index index-to",
        "Validation": "validate folds",
    },
    "fit.wind": {
        EVERYDAY: "output claims footprints places events movements features as-of",
        "The portfolio and its claims": "in-force covers waived past-deductible index",
        "Matching claims to places": "match postcodes drop-unmatched",
        "The model": "cost-features reference level-map method curve units wind-range",
        "Thresholds": "threshold cost-threshold one-family trim",
        "Ranges": "level draws bootstrap",
    },
    "fit.hail": {
        EVERYDAY: "output method target exposure features exclude",
        "Validation": "validate folds compare min-age",
        "The two-stage method": "screen gamma class-cuts gate quotas",
        **_MAP,
    },
    "fit.vulnerability": {
        EVERYDAY: "output measure units storm-spread",
        "Oasis's files": "damage-bins intensity-bins class-codes",
        "Scaling to a known loss": "known-loss risks footprints events in-force assume",
    },
    "fit.claim_reserves": {
        EVERYDAY: "output movements as-of features categorical grain",
        "The model": "engine states no-case-reserves large refits grid epochs source-settings",
        "Validation": "compare backtests",
    },
    "predict.pricing": {
        EVERYDAY: "by explain",
        "Values that the model has not seen": "unseen blanks",
        "The effect of a new tariff": "current max-change total-change actual one-way",
        "With a model from fit event-claims": "events movements",
    },
    "predict.items": {EVERYDAY: "by explain items-known", "Values that the model has not seen": "unseen blanks"},
    "predict.wind": {
        EVERYDAY: "footprints places events event by in-force",
        "What to assume": "assume family past-deductible surge units explain",
        **_MAP,
    },
    "predict.hail": {EVERYDAY: "by events explain", "Reinsurance": "retention limit notify event-class", **_MAP},
    "predict.vulnerability": {EVERYDAY: "footprints events event by in-force assume units", **_MAP},
    "predict.claim_reserves": {
        EVERYDAY: "movements as-of by explain claim",
        "The simulation": "draws horizon inflation",
    },
}
# These take whatever a command's own headings have not. The first comes straight after the everyday options.
SHARED_OPTIONS = {
    "What to write": "show output to out-dir level",
    "The report": "report lang currency amounts-in",
    "What the claims mean, where the files do not show it": "book shape balances changes type where keys bad-dates",
    "How the files are written, where that is not recognised": (
        "col sheet decimal date-order day-numbers time-zone encoding delimiter header-row keep-totals"
    ),
    "Running": "seed jobs cluster help",
}
