# The price of a year of weather after reinsurance, on simulated inputs. Point BOOK at your own files to use them instead.
OUT ?= build
BOOK ?= $(OUT)/book
YEARS ?= 20000
WEATHER := storms.toml as_if.csv vendor_curve.csv hail_curve.csv

.PHONY: all
all: $(OUT)/reinsurance.html $(OUT)/exceedance.csv $(OUT)/tariff.html

$(OUT)/book/SIMULATED.txt:
	perilkit sample storms $(OUT)/book

$(addprefix $(OUT)/book/,$(WEATHER) programme.toml alternative.toml tariff.toml): $(OUT)/book/SIMULATED.txt ;

$(OUT)/gross.parquet: $(addprefix $(BOOK)/,$(WEATHER))
	perilkit simulate-storms --years $(YEARS) --config $< --report $(OUT)/storms.html -o $@

$(OUT)/reinsurance.html: $(OUT)/gross.parquet $(BOOK)/programme.toml $(BOOK)/alternative.toml
	perilkit reinsure $< --programme $(BOOK)/programme.toml --programme $(BOOK)/alternative.toml \
		--report $@ -o $(OUT)/programmes.csv

$(OUT)/net.parquet: $(OUT)/gross.parquet $(BOOK)/programme.toml
	perilkit reinsure $< --programme $(BOOK)/programme.toml -o $@

$(OUT)/exceedance.csv: $(OUT)/net.parquet
	perilkit exceedance $< --value loss,net -o $@

$(OUT)/tariff.html: $(OUT)/net.parquet $(BOOK)/tariff.toml
	perilkit tariff $< --config $(BOOK)/tariff.toml --report $@ -o $(OUT)/tariff.csv
