"""One settled day: chosen (`stress`), replayed (`explain`) or the worst (`adequacy`)."""
