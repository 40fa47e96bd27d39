"""Broadcast scheduling (Chekuri et al. 2010): which pages to send in each time slot."""
