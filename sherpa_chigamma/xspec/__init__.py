"""XSPEC's models: Sherpa's own where it has them, and otherwise those of the extra ``xspec``."""
