"""Generated cases, each checked against numbers that the package did not compute.

A case is a script, drawn from a seed. It uses only the public interface, so it runs on any release.

| To add | Edit |
| --- | --- |
| A model, a kind of data or a setting | `cases.py`, with any step of its script in `steps.py` |
| The same for astropy | `curves.py` |
| Another way to spell one model | `spellings.py` |
| An option of the command | `command.py` |
| A result to check | `quoted.py`. The ends of intervals are judged in `refits.py` |
"""
