"""A folder for each paper's method. They plug into `tracking`, which knows none of them.

A folder's `entries.py` declares its parts as a `plugin.Plugin`, and `catalog.py` lists the folders. No paper's folder
imports another's: what several need is in `foreground`.
"""
