# A hailstorm's cost before its claims arrive, on a simulated book. Point BOOK at your own files to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
EVENT ?= 2024-0710
AS_OF ?= 2024-07-12
RETENTION ?= 3000000
FILES := grid.csv cells.csv events.csv exposure.csv claims.csv zones.geojson
WEATHER := $(BOOK)/grid.csv --cells $(BOOK)/cells.csv --events $(BOOK)/events.csv --exposure $(BOOK)/exposure.csv

.PHONY: all
all: $(OUT)/hail.html $(OUT)/projection.csv

$(OUT)/book/SIMULATED.txt:
	perilkit sample hail $(OUT)/book

$(addprefix $(OUT)/book/,$(FILES)): $(OUT)/book/SIMULATED.txt ;

$(OUT)/history.parquet: $(addprefix $(BOOK)/,$(FILES))
	perilkit hail-aggregate $(WEATHER) --claims $(BOOK)/claims.csv -o $@

$(OUT)/hail.model: $(OUT)/history.parquet
	perilkit fit hail $< -o $@

$(OUT)/storm.parquet: $(addprefix $(BOOK)/,$(FILES))
	perilkit hail-aggregate $(WEATHER) --event $(EVENT) -o $@

$(OUT)/hail.html: $(OUT)/hail.model $(OUT)/storm.parquet
	perilkit predict $^ --retention $(RETENTION) --zones $(BOOK)/zones.geojson --report $@ -o $(OUT)/prior.csv

# The first claims then correct the estimate from the weather.
$(OUT)/projection.csv: $(OUT)/hail.html
	perilkit event-project $(BOOK)/claims.csv --events $(BOOK)/events.csv --as-of $(AS_OF) --event $(EVENT) \
		--prior $(OUT)/prior.csv --retention $(RETENTION) -o $@
