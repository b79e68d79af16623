"""A later table means what the log meant, or its column is named."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.envs.tables.tables import assert_same, read, table
from tl_bandit_envs.tables.columns.encoder import Encoder
from tl_bandit_envs.tables.later_table import LaterTable

KILOS = [f"{each} kg" for each in range(50, 110)]
BIRTHS = [f"{year}-03-25" for year in range(1940, 2000)]
CLOCKS = [f"{hour:02}:30" for hour in range(24)]
TOWNS = ["Bern", "Basel", "Genf", "Zürich", "St. Gallen", "Winterthur"]
AGES = range(20, 80)


def encoder_of(values, **options):
    """As it comes back from an agent's file."""
    return Encoder(json.loads(json.dumps(read(table(x=values), **options).encoder.describe())))


@pytest.mark.parametrize(
    ("log", "given", "meant"),
    [
        (BIRTHS, ["25-Mar-55", "25-Mar-85", "25-Mar-01"], ["1955-03-25", "1985-03-25", "2001-03-25"]),
        (TOWNS, ["Zurich", "ZUERICH", "ZÃ¼rich", "Ｂｅｒｎ", "St-Gallen"], [*["Zürich"] * 3, "Bern", "St. Gallen"]),
        (["18-24", "25-34"], ["18–24"], ["18-24"]),
        (CLOCKS, ["1899-12-30 14:30:00", "1899-12-30 09:30:00"], ["14:30", "09:30"]),
        ([f"1900-01-01 {each}" for each in CLOCKS], ["2:30 PM"], ["1900-01-01 14:30"]),
        (["5 ml", "7 mL", "9 ml"], ["7 ml"], [7]),
        (["$5", "7 USD", "$9"], ["7 USD", "$5"], [7, 5]),
        (KILOS, ["70 Kg", "80 kgs", "90 KG"], [70, 80, 90]),
        (KILOS, [70, 80], ["70 kg", "80 kg"]),
    ],
)
def test_another_spelling_is_read_in_silence(log, given, meant):
    encoder = encoder_of(log)
    assert encoder.encode({"x": given}) == pytest.approx(encoder.encode({"x": meant}))


@pytest.mark.parametrize(
    ("log", "given", "meant", "message"),
    [
        (KILOS, ["154 lb", "80 kg"], [154 * 0.45359237, 80], "in lb.*converted"),
        (KILOS, ["154 lb", 176], [154 * 0.45359237, 176 * 0.45359237], "converted.*no unit are taken to be in lb"),
        ([f"{36 + each / 10:.1f} °C" for each in range(30)], ["98.6 °F"], [37], "converted"),
        (["yes", "no"], [-1, 0], [1, 0], "read as yes"),
    ],
)
def test_another_unit_or_coding_is_converted(log, given, meant, message):
    encoder = encoder_of(log)
    with pytest.warns(match=message):
        assert encoder.encode({"x": given}) == pytest.approx(encoder.encode({"x": meant}))


@pytest.mark.parametrize(
    ("log", "given", "message"),
    [
        (range(150, 200), [1.72], "same unit"),
        (range(150, 200), [170, 180, 165] * 3 + [1.72], "same unit"),
        (range(150, 200), [64, 70, 73], "same unit"),
        (AGES, [480, 600], "same unit"),
        (range(50, 110), ["154 lb", "176 lb"], "same unit"),
        (KILOS, [154, 176], "same unit"),
        ([f"{each}%" for each in range(60)], [5, 30], "same unit"),
        (AGES, [30, 999], "999.*code"),
        (AGES, [30, -1], "-1.*code"),
        (range(150, 200), [170, 0], "0.*code"),
        (["yes", "no"], [1, 2], "yes and no"),
        ([1, 2], ["yes", "no"], "coded alike"),
        ([0, 1], [1, 2], "coded alike"),
        (["M", "F"], ["Male"], "never saw"),
        (["M", "F"], ["M", "F", "Male", "Female"], "never saw"),
        (TOWNS, TOWNS * 20 + ["Wintertur"], "'winterthur'"),
        (TOWNS, [each.replace("Genf", "Geneva") for each in TOWNS] * 5, r"'Geneva'.*\(genf\)"),
        (AGES, [None] * 3, "empty"),
        ([*TOWNS, None], [None] * 9, "empty"),
        (["2024-01-05", "2024-03-01"], ["2024-04-01", "1900-01-01"], "1900-01-01"),
        (BIRTHS, ["25-Mar-20"], "either century"),
    ],
)
def test_a_doubt_names_the_column(log, given, message):
    encoder, rows = encoder_of(log, missing="fill"), {"x": given, "other": [1] * len(given)}
    for encode in (encoder.encode, lambda rows: LaterTable.read(encoder, rows).population("fill")):
        with pytest.warns(match=f"column 'x'.*{message}"):
            encode(rows)


@pytest.mark.parametrize(
    ("log", "given", "message"),
    [
        (KILOS, ["3 days"], "in day, but the log's was in kg"),
        (["$5", "$7"], ["€5"], "in €, but the log's was in \\$"),
        (["$5", "$7"], ["20 USD", "400 MXN"], "mixes units"),
        (["£5", "£7"], ["5 CHF"], "in CHF"),
        (CLOCKS, ["2024-03-25 14:30"], "only times of day"),
        (BIRTHS, ["14:30"], "only times of day"),
    ],
)
def test_what_cannot_be_converted_is_refused(log, given, message):
    with pytest.raises(ValueError, match=f"column 'x'.*{message}"):
        encoder_of(log).encode({"x": given})


@pytest.mark.parametrize("n", [1, 5, 30, 2_000])
def test_a_population_that_has_shifted_draws_no_warning(n):
    def people(rng, n, shift):
        return {
            "age": rng.integers(20, 50, n) + 35 * shift,
            "height": rng.normal(175 - 20 * shift, 8, n),
            "income": rng.lognormal(10 + shift, 1, n),
            "score": rng.normal(3 * shift, 1, n),
            "share": rng.random(n) ** (1 + shift),
            "visits": rng.poisson(0.3 + 4 * shift, n),
            "year": rng.integers(2015, 2018, n) + 10 * shift,
            "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(90, size=n) + 2_000 * shift, "D"),
            "town": rng.choice(TOWNS[2:] + ["Lugano"] * (n > 5) if shift else TOWNS, n),
        }

    for rng in map(np.random.default_rng, range(5)):
        past = people(rng, 500, 0)
        log = read(past | {"arm": np.arange(500) % 2, "y": rng.random(500)}, list(past))
        assert log.encode(people(rng, n, 1)).shape == (n, len(past))  # a warning would fail the test


def test_an_encoder_with_no_profile_encodes_as_it_did():
    described = read(table(x=KILOS, town=TOWNS), "x,town").encoder.describe()
    del described["profiles"]
    old = Encoder(described)
    assert old.describe() == described
    assert np.array_equal(old.encode({"x": "154 lb", "town": "Zurich"}), old.encode({"x": 154, "town": "Lugano"}))


def test_a_logs_own_years_of_two_digits_are_in_one_century():
    assert_same(read(table(x=[f"25-Mar-{year}" for year in range(60, 80)])), read(table(x=BIRTHS[20:40])))


def test_two_spellings_of_an_umlaut_in_the_log_are_pointed_out():
    with pytest.warns(UserWarning, match="'zürich' and 'zuerich'.*two categories"):
        read(table(x=["Zürich", "Zuerich", "Bern"] * 4))


def test_a_new_letter_is_no_slip_of_the_pen():
    later = ["Warehouse A", "Warehouse B"] * 10 + ["Warehouse C"]
    assert len(np.unique(encoder_of(later[:2]).encode({"x": later}))) == 3
