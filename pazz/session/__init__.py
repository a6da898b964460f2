"""The one loop that sends, observes, judges and locates, for every command that judges packets."""
