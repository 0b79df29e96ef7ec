# From station readings to the 200-year loss after reinsurance, on a simulated book. Point BOOK at your own files.
OUT ?= build
BOOK ?= $(OUT)/book
LAYER ?= 10000000 xs 5000000
OBSERVED ?= 1995-2024
FILES := readings.csv stations.csv places.csv events.csv exposure.csv claims.csv zones.geojson
DATA := $(BOOK)/exposure.csv --footprints $(OUT)/footprints.csv

.PHONY: all show
all: $(OUT)/return-periods.csv

show: $(OUT)/return-periods.csv
	@cat $<

$(OUT)/book/SIMULATED.txt:
	perilkit sample wind $(OUT)/book

$(addprefix $(OUT)/book/,$(FILES)): $(OUT)/book/SIMULATED.txt ;

# Past storms and the catalogue get their gusts in one way, since interpolation flattens peaks.
$(OUT)/footprints.csv: $(addprefix $(BOOK)/,readings.csv stations.csv places.csv events.csv)
	perilkit footprint $< --stations $(BOOK)/stations.csv --places $(BOOK)/places.csv --events $(BOOK)/events.csv -o $@

$(OUT)/wind.model: $(OUT)/footprints.csv $(BOOK)/exposure.csv $(BOOK)/claims.csv
	perilkit fit wind $(DATA) --claims $(BOOK)/claims.csv -o $@

$(OUT)/as-if.csv: $(OUT)/wind.model $(BOOK)/zones.geojson
	perilkit predict $< $(DATA) --events $(BOOK)/events.csv --show as-if -o $@ \
	    --zones $(BOOK)/zones.geojson --report $(OUT)/storms.html

$(OUT)/return-periods.csv: $(OUT)/as-if.csv
	perilkit simulate-storms --history $< --observed $(OBSERVED) --years 20000 \
	    | perilkit reinsure --layer "$(LAYER)" --reinstatements 1 \
	    | perilkit exceedance --value net --return-periods 10,50,200 -o $@
