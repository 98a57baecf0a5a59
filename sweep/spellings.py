"""Other ways to spell a case's model, which must give the same answer.

Each takes a case whose fit has been made, and gives a `Spelling` of it, or None if it has none.
"""

from typing import NamedTuple

from sweep.cases import expression


class Spelling(NamedTuple):
    """`lines` change the session. `names` gives a result's new name, factor and offset."""

    lines: list
    names: dict
    arguments: str = ""  # of intervals


def terms_in_another_order(case, free):
    if len(case.terms) < 2 or case.terms[-1].sign == "-":
        return None
    return Spelling(case.sources(expression(case.factors[::-1], case.terms[::-1])), {})


def factors_inside_the_bracket(case, free):
    if not case.factors or len(case.terms) < 2:
        return None
    factors = " * ".join(each.name for each in case.factors)
    text = " ".join(f"{each.sign} {factors} * {each.name}" for each in case.terms)
    return Spelling(case.sources(text.removeprefix("+ ")), {})


def linked(case, free):
    name = next((each for each in case.bounded if each in free), free[0])
    kinds = [each.kind for each in case.terms]
    has_twins = len(set(kinds)) < len(kinds)  # which stand alike only through a plain link
    others = [each for each in free if each in case.ranges and each != name]
    if name in case.bounded and name in case.ranges and others and not has_twins:
        return _linked_to_two(name, others[0])
    factor, link = (1, "knob.c0") if has_twins else (0.5, "2 * knob.c0")
    lines = [
        "ui.create_model_component('const1d', 'knob')",
        f"knob.c0 = {factor} * ui.get_par({name!r}).val",
        f"ui.link({name!r}, {link})",
    ]
    return Spelling(lines, {name: ("knob.c0", factor, 0)})


def _linked_to_two(name, other):
    lines = [
        "ui.create_model_component('const1d', 'knob')",
        f"inside = np.clip({name}.val, {name}.min + 1e-9, {name}.max - 1e-9)",
        f"knob.c0 = inside - {other}.val",
        f"ui.link({name!r}, {other} + knob.c0)",
    ]
    return Spelling(lines, {name: ("function", 1, 0)}, f"of={{'function': lambda: {name}.val}}")


def at_a_redshift(case, free):
    lines = [each for each in case.terms if each.kind == "xsgaussian"]
    if len(lines) != 1 or "ratio" in case.settings:
        return None
    name = lines[0].name
    text = expression(case.factors, case.terms).replace(name, "far")
    names = {f"{name}.{each}": (f"far.{each}", 1.5, 0) for each in ("LineE", "norm")}
    return Spelling([f"redshifted({name!r}, 0.5)", *case.sources(text)], names)


def in_wavelength(case, free):
    if not all(each.kind.startswith("xs") for each in case.terms):
        return None
    return Spelling(["ui.set_analysis('wavelength')"], {})


def data_sets_in_another_order(case, free):
    if len(case.ids) == 1:
        return None
    return Spelling([], {}, ", ".join(map(repr, case.ids[::-1])))


def as_two_data_sets(case, free):
    if len(case.ids) > 1 or case.settings & {"subtracted", "grouped"}:
        return None
    return Spelling([f"split({case.ids[0]!r})"], {})


def with_a_farther_bound(case, free):
    if "ratio" not in case.settings:
        return None
    return Spelling(["ratio.c0.max = 1e6"], {})


def as_a_function(case, free):
    """A parameter through `of`, with an offset, and with the other sign in half of the cases."""
    name = next((each for each in case.bounded if each in free), list(free)[-1])
    factor = (-1) ** len(free)
    function = f"lambda: {factor} * ui.get_par({name!r}).val + 1e-7"
    return Spelling([], {name: ("function", factor, 1e-7)}, f"of={{'function': {function}}}")


SPELLINGS = [
    terms_in_another_order,
    factors_inside_the_bracket,
    linked,
    at_a_redshift,
    in_wavelength,
    data_sets_in_another_order,
    as_two_data_sets,
    with_a_farther_bound,
    as_a_function,
]
