"""What needs a response or an energy: fluxes, widths, bands, and the hints for XSPEC's models."""
