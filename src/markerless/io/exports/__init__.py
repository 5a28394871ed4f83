"""Results in other tools' formats, each with its own units, axes and conventions."""
