"""The commands as `--help` shows them: names, options and their checks. The work is in `jobs`."""
