"""What the commands do. These modules are slow to import, so a command loads its own only when it runs."""
