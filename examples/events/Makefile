# The cost of a week-old storm, on a simulated book. Point BOOK at your own files to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
AS_OF ?= 2024-11-27
EVENT ?= 2024-13
INPUTS := $(addprefix $(BOOK)/,claims.csv events.csv movements.csv)
DATA := $(BOOK)/claims.csv --events $(BOOK)/events.csv --movements $(BOOK)/movements.csv --as-of $(AS_OF)

.PHONY: all show
all: $(OUT)/storm.html $(OUT)/methods.csv

show: $(OUT)/storm.html
	perilkit event-project $(DATA) --event $(EVENT) --retention 1250000 --to table
	@echo "The full report is $<"

$(OUT)/book/SIMULATED.txt:
	perilkit sample events $(OUT)/book

$(addprefix $(OUT)/book/,claims.csv events.csv movements.csv index.csv): $(OUT)/book/SIMULATED.txt ;

$(OUT)/storm.html: $(INPUTS)
	perilkit event-project $(DATA) --report $@ -o $(OUT)/events.csv

$(OUT)/claims.model: $(INPUTS) $(BOOK)/index.csv
	perilkit fit event-claims $(DATA) --features opening_reserve,report_delay,rooms --index $(BOOK)/index.csv -o $@

$(OUT)/methods.csv: $(OUT)/claims.model
	perilkit event-project $(DATA) --event $(EVENT) --model $< --method all -o $@
