"""What the real tools wrote, a folder for each. make.sh has the commands."""

from pathlib import Path

SAMPLES = Path(__file__).parent
