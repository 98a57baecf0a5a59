"""What a user asks of a Sherpa fit: its minimum, intervals and fluxes. No file, and no flag.

The work is done on the fit as a plain function, which puts the parameters back after each
evaluation. They move only in the last step, so an error or Ctrl-C leaves the session as it was.
"""
