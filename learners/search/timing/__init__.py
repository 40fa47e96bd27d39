"""Learning when time counts: probes that overlap, deadlines, and a target on the wait."""
