"""The flight delays that ship in the package. scripts/make_demo_data.py makes the file."""

from pathlib import Path

from ..policies.search.outline import Terms

FILE = Path(__file__).with_name("demo.csv")
PROBE_COST = 2.0
GIVE_UP_COST = 180.0  # Delays are clipped here, so no flight counts as the longest delay.
TITLE = "Flights from New York to Los Angeles, 2013"
TERMS = Terms(box="flight", cost="delay", unit="minute")
ABOUT = (
    "An illustration on real data. You want a flight from New York to Los Angeles that arrives on "
    "time. Each airport and carrier is a box: probing it takes 2 minutes, and shows its next "
    "flight's delay, up to 180 minutes. Each morning, afternoon and evening is a scenario. "
    "Data: nycflights13 (CC0), from the US Bureau of Transportation Statistics."
)
