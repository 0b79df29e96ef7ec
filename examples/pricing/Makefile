# Frequency and cost models on a simulated portfolio, then its expected claims by zone.
OUT ?= build
BOOK ?= $(OUT)/book
FREQUENCY := --target claims --exposure exposure --features zone,dwelling,rooms

.PHONY: all
all: $(OUT)/expected.csv $(OUT)/comparison.csv $(OUT)/cost.model

$(OUT)/book/SIMULATED.txt:
	perilkit sample pricing $(OUT)/book

$(addprefix $(OUT)/book/,policies.csv claims.csv index.csv): $(OUT)/book/SIMULATED.txt ;

$(OUT)/frequency.model: $(BOOK)/policies.csv
	perilkit fit glm $< $(FREQUENCY) --validate time:year --report $(OUT)/frequency.html -o $@

$(OUT)/cost.model: $(BOOK)/claims.csv $(BOOK)/index.csv
	perilkit fit glm $< --target cost --features peril,rooms --index $(BOOK)/index.csv --cap 99.5% -o $@

$(OUT)/comparison.csv: $(BOOK)/policies.csv $(OUT)/frequency.model
	perilkit fit xgboost $< $(FREQUENCY) --compare $(OUT)/frequency.model --show comparison > $@

$(OUT)/expected.csv: $(OUT)/frequency.model $(BOOK)/policies.csv
	perilkit predict $^ --by zone -o $@

.DELETE_ON_ERROR:
