"""Text, tables, pictures and videos as files, whatever they hold, and the limits on them."""
