"""Numbers and text as LaTeX."""

import math
import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sherpa_chigamma as cg
from sherpa_chigamma.analysis.latex_tables import Cell, Entry, catalogue
from sherpa_chigamma.core.latex import escaped
from sherpa_chigamma.core.messages import Message
from sherpa_chigamma.core.symbols import symbols_of, unit_of

NUMBER = r"-?\d+(?:\.\d+)?"
POWER = r"10\^\{(-?\d+)\}"
DECADES = st.floats(-40, 45).map(lambda each: 10**each)
SHARES = st.floats(-9, 2).map(lambda each: 10**each)


@st.composite
def estimates(draw):
    value = draw(DECADES) * draw(st.sampled_from([-1, 1]))
    below = abs(value) * draw(SHARES)
    above = below * draw(st.floats(1e-3, 1e3))
    ends = {"lower": value - below, "upper": value + above}
    kept = draw(st.sampled_from([("lower", "upper"), ("lower",), ("upper",), ()]))
    return cg.Estimate(value, below, percent=90 if kept else None, **{k: ends[k] for k in kept})


def assert_reads_back(formula, estimate, power=0):
    """Each number is within half of its last digit, and those digits resolve the interval."""
    power += sum(map(int, re.findall(POWER, formula)))
    formula = re.sub(POWER, "", formula).replace("_{-", "_{")
    printed = [Decimal(each) for each in re.findall(NUMBER, formula)]
    value, lower, upper = estimate.value, estimate.lower, estimate.upper
    if estimate.percent is None:
        sign, true, width = r"\pm", [value, estimate.error], estimate.error
    elif math.isnan(lower):
        sign, true, width = "<", [upper], min(abs(upper) or math.inf, 3.4 * (upper - value))
    elif math.isnan(upper):
        sign, true, width = ">", [lower], min(abs(lower) or math.inf, 3.4 * (value - lower))
    else:
        sign, true = "^{+", [value, upper - value, value - lower]
        width = max(min(true[1:]), max(true[1:]) / 100)
    assert sign in formula
    for shown, number in zip(printed, true, strict=True):
        miss = abs(float(shown) * 10.0**power - number)
        assert miss <= 0.0527 * width + 1e-15 * abs(number)
        if shown.as_tuple().exponent < 0:
            last_digit = 10.0 ** (shown.as_tuple().exponent + power)
            assert miss <= 0.5001 * last_digit + 1e-15 * abs(number)


@settings(max_examples=400)
@given(estimates())
def test_a_value_and_its_errors_read_back_to_within_their_rounding(estimate):
    assert_reads_back(estimate.latex(), estimate)


@settings(max_examples=150)
@given(st.lists(estimates(), min_size=1, max_size=4))
def test_so_does_each_cell_with_the_power_of_ten_of_its_column(column):
    text = catalogue([Entry("row", {"q": Cell(each)}, {}) for each in column], "Source")
    head, body = text.split("\\hline\n")[1:3]
    power = sum(map(int, re.findall(POWER, head)))
    for line, estimate in zip(body.splitlines(), column, strict=True):
        assert_reads_back(line.split(" & ")[1].split("textsuperscript")[0], estimate, power)


@pytest.mark.parametrize(
    ("numbers", "options", "text"),
    [
        ((1.9645, 0.1, 1.8106, 2.1415), {}, "$1.96^{+0.18}_{-0.15}$"),
        ((55042.288, 1, 55041.28, 55043.24), {}, "$55042.29^{+0.95}_{-1.01}$"),
        ((4.2378e-8, 4e-8, math.nan, 1.3018e-7), {}, r"$<1.3\times10^{-7}$"),
        (
            (0, 1, math.nan, 5.1e-3),
            {"unit": "10^22 atoms / cm^2"},
            r"$<5.1\times10^{19}\,\mathrm{cm}^{-2}$",
        ),
        ((3.0, 1, math.nan, math.nan), {"unit": "keV"}, r"$\mathrm{unconstrained}$"),
        ((6.41, 0.123), {"percent": None, "unit": "keV"}, r"$(6.41\pm0.12)\,\mathrm{keV}$"),
        ((-0.33, 0.2, 0.1, 0.42), {}, r"$0.10\;\mathrm{to}\;0.42$"),
    ],
)
def test_each_form_of_a_value(numbers, options, text):
    assert cg.Estimate(*numbers, **{"percent": 90} | options).latex() == text


def test_a_gap_and_a_failed_end_are_told_in_a_sentence_and_in_a_table():
    failed = Message("The search for the upper end failed.", kind="failed end", end="upper")
    parts = (3.83, 4.33), (5.13, 5.42)
    estimate = cg.Estimate(4.0, 0.1, 3.83, 5.42, failed, percent=90, parts=parts)
    gap = r"$4.33\;\mathrm{to}\;5.13$"
    assert estimate.latex().endswith(f"(but not {gap}; the upper end may lie farther out)")
    table = catalogue([Entry("a", {"q": Cell(estimate)}, {}, ["It is poor."])], "Source")
    assert all(each in table for each in (gap, "upper end failed", "It is poor.", "{b,c}"))


def test_text_stays_text():
    assert escaped("a_b & 5% #1 $x$") == r"a\_b \& 5\% \#1 \$x\$"
    assert escaped("χ²_λ of Été --x\n中") == r"$\chi^2_\lambda$ of \'{E}t\'{e} -{}-x {[}U+4E2D]"


def test_symbols_are_the_fields_and_tell_namesakes_apart():
    names = "gal.nH", "host.nH", "pl.gamma", "gamma_0", "a_b.own", "disk.Tin", "mean_1"
    found = symbols_of(names, {"TIN": "T_in $T_0$", "host.nH": "100%"}, escaped)
    assert list(found.values()) == [
        r"$N_\mathrm{H}$, gal",
        r"100\%",
        r"$\Gamma$",
        r"$\gamma$",
        r"a\_b.own",
        r"T\_in $T_0$",
        "Centre",
    ]
    for unit in ("erg/cm2/s", "erg / (cm2 s)"):
        formula = r"$10^{-13}\,\mathrm{erg}\,\mathrm{cm}^{-2}\,\mathrm{s}^{-1}$"
        assert unit_of(unit, escaped, -13) == formula
    assert unit_of("%", escaped) == r"\%"
