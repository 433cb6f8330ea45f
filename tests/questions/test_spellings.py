"""Functions and flags take names and numbers as a scenario file does."""

import json

import numpy as np
import pytest

import fastclear as fc
from fastclear.cli import main
from fastclear.formulas import clearing_cost


def test_a_sweep_takes_keys_in_any_case_and_values_in_per_cent():
    def swept(vary):
        table = fc.sweep("dealers", vary, method="cost").sweep
        return [column.to_pylist() for column in table.columns]

    plain = {
        "arrangements.single_ccp.ccps.Global.classes.rates": [0.07, 0.5],
        "market.members[Elm].pd": [0.01],
    }
    loose = {
        "Arrangements.SINGLE_CCP.CCPs.global.Classes.Rates": ["7%", "0,5"],
        "Market.Members[ELM].PD": ["1%"],
    }
    assert swept(loose) == swept(plain)


def test_a_break_even_takes_names_in_any_case():
    key = "arrangements.bilateral.margin.confidence"
    plain = {"between": ("bilateral", "single_ccp"), "member": "Elm", "measure": "initial_margin"}
    loose = {"between": ("Bilateral", "SINGLE_CCP"), "member": " elm", "measure": "Initial margin"}
    expected = fc.break_even("dealers", key, 0.51, 0.999, method="cost", points=3, **plain)
    found = fc.break_even("dealers", key, "51%", "99.9%", method="Cost", points=3, **loose)
    assert found.details == expected.details
    assert found.curve == expected.curve
    with pytest.raises(fc.InputError):
        fc.break_even("dealers", key, between=("bilateral", "BILATERAL"))


def test_a_ccp_is_weighted_by_its_name_in_any_case():
    plain, loose = (
        fc.system_exposure("dealers", ccp_weight=weights).ccps
        for weights in ({"Global": 0.5}, {"GLOBAL": "50%"})
    )
    assert loose == plain
    with pytest.raises(fc.InputError):
        fc.system_exposure("dealers", ccp_weight={"Global": 0.5, "global": 1})


def test_a_formula_takes_a_choice_in_any_case():
    covariance = np.eye(6).reshape(3, 2, 3, 2)
    assert clearing_cost.netting_ratio(covariance, netting="Partial") == pytest.approx(
        clearing_cost.netting_ratio(covariance, netting="partial")
    )


def test_flags_take_per_cents(capsys):
    def printed(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, "--method", "cost", "--json"])
        assert ended.value.code == 0
        return json.loads(capsys.readouterr().out)

    key = "market.members.pd"
    rows = printed("sweep", "dealers", "--vary", f"{key}=1%:7%:3%")["sweep"]
    assert sorted({row[key] for row in rows}) == [0.01, 0.04, 0.07]
    curve = printed("break-even", "dealers", key, "--low", "1%", "--high", "0,02", "--points", "2")
    assert [row["value"] for row in curve["curve"]] == [0.01, 0.02]


def test_equal_arrangements_neither_raise_nor_lower_the_cost():
    scenario = fc.load("dealers")
    same = dict.fromkeys(["one", "two"], scenario.arrangements["single_ccp"])
    assert " by 0" not in " ".join(repr(fc.cost(scenario.replace(arrangements=same))).split())
