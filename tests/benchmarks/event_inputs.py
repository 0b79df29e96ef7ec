"""A simulated book of at least so many claims: python event_inputs.py DIR CLAIMS."""

import sys
from pathlib import Path

import numpy as np

from perilkit.samples.events import Habits, simulate
from perilkit.tables import write_table

usual = simulate(np.random.default_rng(1))["claims"].height
habits = Habits(median_claims=Habits().median_claims * int(sys.argv[2]) / usual)
while (book := simulate(np.random.default_rng(1), habits))["claims"].height < int(sys.argv[2]):
    habits = Habits(median_claims=habits.median_claims * 1.03)
for name in ("events", "claims", "movements"):
    write_table(book[name], Path(sys.argv[1]) / f"{name}.csv")
