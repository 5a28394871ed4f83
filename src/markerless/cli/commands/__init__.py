"""The commands and their options, by topic. Each imports what it needs only when it runs."""
