"""What the commands and `markerless.api` do. Nothing here prints; progress goes through `host`.

Most of these modules are slow to import, so each is loaded only when it is to run.
"""
