"""Format 2 adds the files of `round_trips`, and checkpoints of version 3.

The catalogue's tables stay as they are. Earlier runs are not rewritten: their round trips are
rebuilt when they are read.
"""

revision = "2"
down_revision = "1"


def upgrade() -> None:
    """Only the number changes, which keeps out releases that would lose those files."""
