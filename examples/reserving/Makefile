# From a claims system's tables to reserves, on a simulated book. Point BOOK at your own files to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
AS_OF ?= 2024-12-31
RANGE ?= calibrated

.PHONY: all show
all: $(OUT)/reserves.csv $(OUT)/reserves.html $(OUT)/backtest.csv $(OUT)/joined.parquet

show: $(OUT)/paid.csv $(OUT)/reserves.html
	perilkit chainladder $< --range $(RANGE) --show totals --to table
	@echo "The full report is $(OUT)/reserves.html"

$(OUT)/book/SIMULATED.txt:
	perilkit sample reserving $(OUT)/book

$(addprefix $(OUT)/book/,payments.csv claims.csv risks.csv movements.csv): $(OUT)/book/SIMULATED.txt ;

$(OUT)/paid.csv: $(BOOK)/payments.csv
	perilkit triangle $< --by segment --as-of $(AS_OF) -o $@

$(OUT)/reserves.csv: $(OUT)/paid.csv
	perilkit chainladder $< --range $(RANGE) -o $@

$(OUT)/reserves.html: $(OUT)/paid.csv
	perilkit chainladder $< --range $(RANGE) --one-year --report $@ > /dev/null

$(OUT)/backtest.csv: $(OUT)/paid.csv
	perilkit chainladder $< --range $(RANGE) --show backtest -o $@

$(OUT)/joined.parquet: $(BOOK)/claims.csv $(BOOK)/risks.csv $(BOOK)/movements.csv
	perilkit join $< --risks $(BOOK)/risks.csv --movements $(BOOK)/movements.csv -o $@
