# From a folder of adjusters' reports to the expected cost by item, on a simulated book.
# Point BOOK at your own files, and set SCOPE and FEATURES, to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
CLAIMS ?= 400
SCOPE ?= adjusted=yes
FEATURES ?= rooms,occupant,dwelling
TABLES := claims.csv movements.csv risks.csv index.csv
# Documents are not prerequisites one by one, as their names may have spaces.
CHANGED := $(shell find $(BOOK)/reports -newer $(OUT)/reports.csv 2>/dev/null | head -n 1)

.PHONY: all show FORCE
all: $(OUT)/reconciliation.html $(OUT)/predictions.csv

show: all
	perilkit predict $(OUT)/items.model $(OUT)/items.csv --show items --to table
	@echo "The reports are $(OUT)/reconciliation.html and $(OUT)/items.html"

$(OUT)/book/SIMULATED.txt:
	perilkit sample reports $(OUT)/book --claims $(CLAIMS)

$(addprefix $(OUT)/book/,$(TABLES) reports): $(OUT)/book/SIMULATED.txt ;

$(OUT)/reports.csv: $(BOOK)/reports $(if $(CHANGED),FORCE)
	perilkit extract-reports $(BOOK)/reports -o $@

$(OUT)/reconciliation.html: $(OUT)/reports.csv $(addprefix $(BOOK)/,$(TABLES))
	perilkit reconcile $< --claims $(BOOK)/claims.csv --movements $(BOOK)/movements.csv --risks $(BOOK)/risks.csv \
	    --index $(BOOK)/index.csv $(addprefix --where ,$(SCOPE)) --show kept --report $@ -o $(OUT)/items.csv

$(OUT)/items.csv: $(OUT)/reconciliation.html ;

$(OUT)/items.model: $(OUT)/items.csv $(BOOK)/index.csv
	perilkit fit items $< --features $(FEATURES) --index $(BOOK)/index.csv --report $(OUT)/items.html -o $@ \
	    --show comparison --to table

$(OUT)/predictions.csv: $(OUT)/items.model $(OUT)/items.csv
	perilkit predict $^ -o $@
