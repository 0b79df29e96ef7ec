# A reserve for every claim of a simulated book. Point BOOK at your own files to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
AS_OF ?= 2024-12-31
SCENARIO ?= shifting-mix
CLAIMS ?= 3000
# These keep the example quick; leave them out on a real book.
FIT ?= --refits 4 --backtests 2
INPUTS := $(addprefix $(BOOK)/,claims.csv movements.csv)
DATA := $(BOOK)/claims.csv --movements $(BOOK)/movements.csv

.PHONY: all show
all: $(OUT)/reserves.html

show: $(OUT)/reserves.html
	perilkit predict $(OUT)/reserves.model $(DATA) --show origins --to table
	@echo "The reserves are in $<, and which method to trust in $(OUT)/backtest.html"

$(OUT)/book/SIMULATED.txt:
	perilkit sample claim-reserves $(OUT)/book --scenario $(SCENARIO) --claims $(CLAIMS)

$(addprefix $(OUT)/book/,claims.csv movements.csv): $(OUT)/book/SIMULATED.txt ;

$(OUT)/reserves.model: $(INPUTS)
	perilkit fit claim-reserves $(DATA) --as-of $(AS_OF) $(FIT) -o $@ --report $(OUT)/backtest.html

$(OUT)/reserves.html: $(OUT)/reserves.model
	perilkit predict $< $(DATA) --explain --report $@ -o $(OUT)/claims.csv
