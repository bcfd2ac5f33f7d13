"""Create the catalogue of format 1. A revision is named after the format it leads to."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "store",
        sa.Column("store_id", sa.String(32), primary_key=True),
        sa.Column("format", sa.Integer, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
    )
    _create_runs()
    _create_files()
    _create_batches()


def _create_runs() -> None:
    texts = """reason fingerprint benchmark symbols metrics statistics open_spells last_equity
        notes settings source checkpoint"""
    op.create_table(
        "runs",
        sa.Column("run_id", sa.String(16), primary_key=True),
        sa.Column("name", sa.String(500), nullable=False),
        sa.Column("is_current", sa.Boolean, nullable=False),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.String(16), nullable=False),
        sa.Column("clock", sa.String(16), nullable=False),
        sa.Column("zone", sa.Text),
        sa.Column("start_time", sa.DateTime),
        sa.Column("end_time", sa.DateTime),
        sa.Column("final_value", sa.Double),
        sa.Column("up", sa.BigInteger, nullable=False),
        sa.Column("down", sa.BigInteger, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("updated_at", sa.DateTime, nullable=False),
        *(sa.Column(name, sa.Text) for name in texts.split()),
    )
    op.create_index("runs_by_name", "runs", ["name", "is_current"])


def _create_files() -> None:
    op.create_table(
        "files",
        sa.Column("path", sa.String(200), primary_key=True),
        sa.Column("run_id", sa.String(16), sa.ForeignKey("runs.run_id"), nullable=False),
        sa.Column("table_name", sa.String(16), nullable=False),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("row_count", sa.BigInteger, nullable=False),
        sa.Column("byte_count", sa.BigInteger, nullable=False),
        sa.Column("crc32", sa.BigInteger, nullable=False),
        sa.Column("min_time_ns", sa.BigInteger),
        sa.Column("max_time_ns", sa.BigInteger),
    )
    op.create_index("files_by_run", "files", ["run_id", "table_name", "position"], unique=True)


def _create_batches() -> None:
    op.create_table(
        "batches",
        sa.Column("batch_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("file", sa.Text),
        sa.Column("started_at", sa.DateTime, nullable=False),
        sa.Column("finished_at", sa.DateTime),
        sa.Column("portfolios", sa.Integer),
        sa.Column("failures", sa.Integer),
        sa.Column("details", sa.Text),
    )
    op.create_table(
        "outcomes",
        sa.Column("batch_id", sa.BigInteger, sa.ForeignKey("batches.batch_id"), primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("status", sa.Text),
        sa.Column("run_id", sa.String(16)),
        sa.Column("error", sa.Text),
        sa.Column("details", sa.Text),
    )
