# The workflows end to end, on simulated books: reports to severity; gusts and hail to a prior; a prior and claims to
# an ultimate; storms to a net price. Each folder here runs alone too.
OUT ?= build
ROOT := $(abspath $(OUT))
PARTS := reports hail wind storms
WIND := $(ROOT)/wind
EVENTS := $(ROOT)/events

.PHONY: all links $(PARTS)
all: $(PARTS)
	@$(MAKE) --no-print-directory -s links

links: $(ROOT)/ultimate.html $(ROOT)/wind-layers.csv

$(PARTS):
	@$(MAKE) --no-print-directory -s -C $@ OUT=$(ROOT)/$@

$(ROOT)/prior.csv: $(WIND)/wind.model
	perilkit predict $< $(WIND)/book/exposure.csv --footprints $(WIND)/book/forecast.csv \
	    --places $(WIND)/book/places.csv --show totals -o $@

$(EVENTS)/SIMULATED.txt:
	perilkit sample events $(EVENTS)

# The forecast and the claims are simulated apart, so this shows the steps, not how good a prior is.
$(ROOT)/ultimate.html: $(ROOT)/prior.csv $(EVENTS)/SIMULATED.txt
	perilkit event-project $(EVENTS)/claims.csv --events $(EVENTS)/events.csv --movements $(EVENTS)/movements.csv \
	    --as-of 2024-11-22 --event 2024-13 --prior $< --report $@ -o $(ROOT)/ultimate.csv

$(ROOT)/wind-layers.csv: $(WIND)/as-if.csv
	perilkit simulate-storms --history $< --observed 1995-2024 --years 20000 --to parquet \
	    | perilkit reinsure --layer "5m xs 5m" --layer "10m xs 10m" --reinstatements 1 --show layers -o $@
