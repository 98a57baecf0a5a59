"""The command's own words for the ways out that the library's messages name."""

from ..core import remedies
from ..core.messages import Message

_IN_FLAGS = {
    remedies.GIVE_RMF: "Give one with --rmf.",
    remedies.GIVE_ARF: "Give one with --arf.",
    remedies.GIVE_ARF_OR_NONE: "Give one with --arf, or do without by --arf none.",
    remedies.DROP_ARF: "To leave it out, give --arf none.",
    remedies.GIVE_OWN_RMF: "Give its own with --rmf.",
    remedies.GIVE_OWN_BACKGROUND: "Give its own with --bkg.",
    remedies.GIVE_BACKGROUND: "Give it with --bkg.",
    remedies.GIVE_TOTAL: "Fit the total spectrum, and give the raw background with --bkg.",
    remedies.GIVE_ROW: "Choose one with --row N",
    remedies.ONE_ROW: "and --row for",
    remedies.UNGROUP: "Use --ungroup, or χ²_λ (chi2lambda), which such groups hardly bias.",
    remedies.KEEP_INSIDE: "Give --ungroup or --group to keep inside it.",
    remedies.USE_LAMBDA: "--stat chi2lambda takes either.",
    remedies.REFIT_WITH_LAMBDA: "Fit again with --stat chi2lambda before you doubt the model.",
    remedies.NAME_MODEL_DATA: "Name the folder that has it, with --model-data.",
    remedies.USE_POWER_LAW: "Use powlaw1d, or po for XSPEC's power law.",
    remedies.OVERWRITE: "Give --overwrite to replace it.",
    remedies.START_NEARER: "Give better starting values with --set.",
    remedies.GIVE_VALUES: "Give the values that you expect with --set.",
    remedies.GIVE_ENERGY: "Give it a value with --set.",
    remedies.PLACE_OR_TEST: "Give its energy with --set, or --test its normalisation.",
    remedies.LOOK_AT_RESIDUALS: "--plot shows where it fails.",
    remedies.TAKE_INTERVALS: "Give --confidence 90 for intervals instead.",
    remedies.TAKE_LAMBDAS_INTERVALS: "Give --confidence 90 for intervals instead.",
    remedies.CHOOSE_A_BAND: "Say so when you quote it, or change --flux-band or --bands.",
    remedies.GIVE_REDSHIFT: "Say which is the line's, with --redshift.",
    remedies.MOVE_TO_THE_LOWEST: "To move the fit there, give --search all or --confidence.",
    remedies.FREEZE_SHAPE: "Hold those at likely values with --set and --freeze.",
    remedies.NOTICE_A_RANGE: "All energies were fitted: choose a range with --energy.",
}


def in_flags(message: str) -> str:
    """A message of the library's as plain text, with the command's flags for its way out."""
    if not isinstance(message, Message):
        return _IN_FLAGS.get(message, message)
    if message.kind == "bound":
        return _as_a_flag(**message.fields)
    return " ".join(map(in_flags, message.parts))


def _as_a_flag(name: str, side: str, value: float) -> str:
    return f"--bound {name}={value:.4g}:" if side == "minimum" else f"--bound {name}=:{value:.4g}"
