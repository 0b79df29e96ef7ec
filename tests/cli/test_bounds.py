"""Absurd numbers in options and settings: each is refused or worked with, quickly and in bounded memory."""

import itertools
import json
import os
import re
import shlex
import subprocess
import sys

import pytest

from command_calls import CALLS, commands
from perilkit import DataError
from perilkit.settings import Settings

COMMANDS = commands()
UNBOUNDED = {"--seed"}  # no size: any whole number is a seed
ABSURD = [str(10**20)]  # too many to allocate or to count to, and more than 64 bits hold
# The numbers that stand inside a text.
FORMS = {
    "--as-if-floor": ["{}"],
    "--as-if-load": ["{}"],
    "--band": ["rooms=q{}", "rooms=2,{}"],
    "--class-cuts": ["1,2,3,{}"],
    "--control": ["paid={}"],
    "--factors": ["2,{}"],
    "--frequency": ["poisson:{}", "negbin:3,{}", "floored-negbin:{},0.5"],
    "--gamma": ["{0},1,1,1,1,{0}"],
    "--gate": ["{0},{0}"],
    "--grid": ["trees={}", "depth={}", "min_leaf={}"],
    "--group": ["zone={}"],
    "--layer": ["{0} xs {0}"],
    "--observed": ["{}", "1-{}"],
    "--penalty": ["rooms={}"],
    "--quotas": [",".join(["{0}"] * 12)],
    "--set": ["count_factor={}"],
    "--severity": ["lognormal:{},1", "lognormal:2,{}"],
    "--thresholds": ["2,{}"],
    "--wind-range": ["70,{}"],
}
NUMERIC_METAVAR = re.compile(r"\b(N|K|X|AMOUNTS?|RATES?|SHARE|FACTOR|LOSS|YEARS|DAYS|HOURS|KM|CM|KMH|COUNTS)\b")
# What options need beside them, lest they be refused for that alone: more options, or another call.
COMPANIONS = {
    "chainladder --decay --trend": "--method cape-cod --premium premium.csv",
    "chainladder --loss-ratio": "--method bf --premium premium.csv",
    "chainladder --loss-ratio-cv --iterations": "--method benktander --premium premium.csv --loss-ratio 0.7",
    "chainladder --holdout": "--show backtest",
    "chainladder --tail-se --tail-sigma --tail-delay": "--tail 1.05 --discount 2%",
    "chainladder --tail-from --tail-steps": "--tail exponential",
    "chainladder --future-inflation": "--inflation 2%",
    "chainladder --seed --draws --jobs": "--range bootstrap --draws 200",
    "event-project --budget": "--show budget",
    "event-project --limit": "--retention 1000",
    "event-project --clusters": "--method improved",
    "fit glm --alpha": "fit glm policies.csv --target claims --family negative-binomial --validate none",
    "fit glm --penalty": "--smooth rooms",
    "fit glm --folds": "--validate random",
    "fit glm --neighbours": "--impute knn",
    "fit forest --grid": "fit forest costs.csv --target cost --features rooms --validate none",
    "fit xgboost --grid": "fit xgboost costs.csv --target cost --features rooms --validate none",
    "fit items --grid --seed": "fit items items.csv --features rooms --engine xgboost --folds 2 --grid trees=3",
    "fit vulnerability --known-loss": "--risks risks.csv --footprints one-storm.csv",
    "fit wind --threshold": CALLS["fit wind"].removesuffix("--one-family"),
    "fit wind --seed": "--draws 20 -o drawn.model",
    "fit hail --gamma --gate --quotas --class-cuts --screen --folds": "--method source --screen 2",
    "fit claim-reserves --backtests --level": "--show backtest",
    "inspect --tolerance": "--control paid=1",
    "predict --max-change --total-change": "--current exposure",
    "predict hail --limit --notify": "--retention 1000",
    "reinsure --loading --reinstatement-rates": "--reinstatements 1 --show layers",
    "simulate-storms --anchor --anchor-period --cut --dispersion": "simulate-storms --years 200 "
    "--curve storms/as_if.csv --anchor 650 --cut 5",
    "simulate-storms --observed --threshold": "simulate-storms --years 200 --history storms/history.csv",
}
# Each number of these settings is made absurd in turn.
SETTINGS = {
    "storms/storms.toml": "simulate-storms --years 200 --config",
    "storms/programme.toml": "reinsure years.csv --programme",
    "storms/alternative.toml": "reinsure years.csv --programme",
    "storms/tariff.toml": "tariff storms/years.csv --config",
}
# Runs many calls in one process, which saves their imports. A call that takes too much CPU time ends that process.
UNDER_CAPS = """
import io, json, os, resource, signal, sys
from contextlib import redirect_stderr, redirect_stdout
from perilkit_cli.main import run

resource.setrlimit(resource.RLIMIT_DATA, (4_000_000_000, 4_000_000_000))
for call in json.load(sys.stdin):
    print(json.dumps(call), flush=True)
    signal.setitimer(signal.ITIMER_PROF, 30)
    with open(os.devnull, "w") as out, redirect_stdout(out), redirect_stderr(io.StringIO()) as err:
        code = run(call)
    print(json.dumps([code, err.getvalue()]), flush=True)
"""


def stated_bound(option):
    found = re.search(r"(?:At most|From [\d,]+ to) ([\d,]+)\.$", getattr(option, "help", None) or "")
    return found and int(found[1].replace(",", ""))


def call_for(name, flag):
    for key, companions in COMPANIONS.items():
        if key.startswith(f"{name} --") and flag in key.split():
            return companions if companions.startswith(name) else f"{CALLS[name]} {companions}"
    return CALLS[name]


def absurd_settings(folder):
    """Write each settings file with each of its numbers in turn at an absurd value, and yield the calls."""
    for name, call in SETTINGS.items():
        text = (folder / name).read_text()
        for number, value in itertools.product(re.finditer(r"(?m)^\w+ = \[?([\d_.]+)", text), ABSURD):
            changed = f"{name}.line-{text.count(chr(10), 0, number.start()) + 1}.{value}.toml"
            (folder / changed).write_text(text[: number.start(1)] + value + text[number.end(1) :])
            yield [*call.split(), changed]


def absurd_calls(name):
    """Yield the command's call with each numeric option in turn at an absurd value."""
    for option in COMMANDS[name].params:
        flag = option.opts[0]
        is_number = re.search("Int|Float|Func", type(option.type).__name__)
        if option.param_type_name == "option" and (
            is_number or flag in FORMS or NUMERIC_METAVAR.search(option.metavar or "")
        ):
            call = shlex.split(call_for(name, flag))
            if flag in call:
                del call[call.index(flag) : call.index(flag) + 2]
            yield from ([*call, f"{flag}={form.format(value)}"] for form in FORMS.get(flag, ["{}"]) for value in ABSURD)


def test_every_option_that_takes_a_whole_number_declares_its_largest_value():
    # One with a `max` has been given a parser of ours, and so has lost Typer's type.
    lacking = [
        f"{name} {option.opts[0]}"
        for name, command in COMMANDS.items()
        for option in command.params
        if type(option.type).__name__.startswith("Int") and option.opts[0] not in UNBOUNDED
    ]
    assert lacking == []


def test_the_bound_in_the_help_is_the_one_that_is_kept():
    bounded = [each for command in COMMANDS.values() for each in command.params if stated_bound(each)]
    assert {"--years", "--trees", "--claims", "--draws"} <= {each.opts[0] for each in bounded}
    for option in bounded:
        most = stated_bound(option)
        assert option.type.convert(str(most), option, None) == most
        with pytest.raises(Exception, match=f"{most + 1} is out of range; give .*{most:,}"):
            option.type.convert(str(most + 1), option, None)


@pytest.mark.parametrize(
    ("call", "code", "bound"),
    [
        ("tariff rows.csv --config tariff.toml --years 1000000000", 1, "at most 20,000,000"),
        ("fit glm rows.csv --target loss --features year --band year=q1000000000", 2, "q1000000."),
        ("fit forest rows.csv --target loss --features year --trees 100000000", 2, "999,999"),
        ("fit forest rows.csv --target loss --features year --grid trees=5,100000000", 2, "999,999"),
        ("sample claim-reserves book --claims 1000000000000", 2, "50,000,000"),
    ],
)
def test_a_size_past_its_bound_is_refused_with_the_bound(perilkit, write, call, code, bound):
    write("year,event,loss\n1,1,5\n2,1,7\n3,1,4\n", "rows.csv")
    write("premium = 10\ntarget = 0.95\n", "tariff.toml")
    assert perilkit(*call.split()).refused(code, bound)


def test_a_whole_number_may_be_written_in_groups_but_not_with_a_doubtful_comma(perilkit):
    call = ["simulate-storms", "--frequency", "poisson:1", "--severity", "lognormal:2,1", "--years"]
    assert perilkit(*call, "1 000").table["year"].max() == 1000
    assert perilkit(*call, "1,000").refused(2, "--years", "digits")
    assert perilkit(*call, "2.5").refused(2, "--years", "whole number")


def test_a_whole_number_in_a_settings_file_has_a_bound_even_if_none_is_given():
    with pytest.raises(DataError, match="from 0 to 1,000,000,000"):
        Settings({"count": 10**30}, "a.toml", ["count"]).whole("count")


def test_memory_that_runs_out_is_no_fault_of_the_program(perilkit, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr("perilkit.samples.pricing.simulate", exhaust)
    assert perilkit("sample", "pricing", "book").refused(1, "ran out of memory")


@pytest.mark.long
@pytest.mark.xdist_group("every_input")
def test_no_absurd_number_hangs_a_command_or_is_called_a_fault(every_input):
    assert COMMANDS.keys() == CALLS.keys(), "give each command a call in command_calls.py"
    (every_input / "premium.csv").write_text("origin,premium\n" + "".join(f"{n},2000\n" for n in range(2015, 2023)))
    sound = [shlex.split(call) for call in CALLS.values()]
    calls = [*sound, *(call for name in CALLS for call in absurd_calls(name)), *absurd_settings(every_input)]
    done = subprocess.run(
        [sys.executable, "-c", UNDER_CAPS],
        input=json.dumps(calls),
        cwd=every_input,
        env={name: value for name, value in os.environ.items() if name != "PERILKIT_TRACEBACK"},
        capture_output=True,
        text=True,
    )
    lines = list(map(json.loads, done.stdout.splitlines()))
    assert done.returncode == 0, f"{lines[-1:]} ended the process: {done.stderr}"
    wrong = [
        f"{shlex.join(call)}: {said}"
        for call, (code, said) in zip(calls, lines[1::2], strict=True)
        if code not in ((0,) if call in sound else (0, 1, 2)) or "out of memory" in said
    ]
    assert not wrong, "\n".join(wrong)
