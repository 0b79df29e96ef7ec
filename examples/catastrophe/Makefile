# From policies by postcode to a storm's loss by department, and from a catalogue to the 200-year loss after reinsurance,
# with no past claims. The inputs are simulated; point BOOK at your own files to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
DAY ?= 2024-11-21
LAYER ?= 6m xs 2m
PREMIUM ?= 150000
YEARS ?= 20000
FILES := policies.csv postcodes.csv zones.geojson curve.csv gusts.csv catalogue.csv rates.csv tariff.toml

.PHONY: all
all: $(OUT)/departments.csv $(OUT)/return-periods.csv $(OUT)/zone-premiums.csv

$(OUT)/book/SIMULATED.txt:
	perilkit sample vulnerability $(OUT)/book

$(addprefix $(OUT)/book/,$(FILES)): $(OUT)/book/SIMULATED.txt ;

$(OUT)/curve.model: $(BOOK)/curve.csv
	perilkit fit vulnerability $< -o $@

# One storm: its gust at each postcode, then its loss by department, with a map in storm.html.
$(OUT)/footprint.csv: $(BOOK)/gusts.csv $(BOOK)/postcodes.csv
	perilkit footprint $< --postcodes $(BOOK)/postcodes.csv -o $@

$(OUT)/departments.csv: $(OUT)/curve.model $(OUT)/footprint.csv $(BOOK)/policies.csv $(BOOK)/zones.geojson
	perilkit predict $< $(BOOK)/policies.csv --footprints $(OUT)/footprint.csv --in-force $(DAY) --by department \
	    --zones $(BOOK)/zones.geojson --report $(OUT)/storm.html -o $@

# The catalogue: an event loss table by department, simulated years, and what the cover leaves and costs.
$(OUT)/elt.csv: $(OUT)/curve.model $(addprefix $(BOOK)/,policies.csv catalogue.csv rates.csv)
	perilkit predict $< $(BOOK)/policies.csv --footprints $(BOOK)/catalogue.csv --events $(BOOK)/rates.csv \
	    --in-force $(DAY) --show elt --by department -o $@

$(OUT)/gross.parquet: $(OUT)/elt.csv
	perilkit simulate-storms --elt $< --years $(YEARS) -o $@

$(OUT)/net.parquet: $(OUT)/gross.parquet
	perilkit reinsure $< --layer "$(LAYER)" --reinstatements 1 --premium $(PREMIUM) -o $@

$(OUT)/return-periods.csv: $(OUT)/net.parquet
	perilkit exceedance $< --value loss,net --return-periods 10,50,200 -o $@

$(OUT)/zone-premiums.csv: $(OUT)/net.parquet $(OUT)/elt.csv $(BOOK)/tariff.toml
	perilkit tariff $< --config $(BOOK)/tariff.toml --elt $(OUT)/elt.csv -o $@
