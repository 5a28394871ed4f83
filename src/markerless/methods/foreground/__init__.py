"""What the methods with no network share: scores and searches on the foreground of still cameras."""
