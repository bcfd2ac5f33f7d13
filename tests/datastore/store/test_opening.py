"""A folder and a catalogue are used only as the pair they were made as."""

import json
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from servers import *  # noqa: F403
from servers import PASSWORD
from stores import run

import crossings as cx
from crossings.datastore.store import StoreError, opening, schema
from crossings.datastore.store.layout import FORMAT


def test_the_migrations_lead_to_the_tables_in_use(tmp_path, catalog):
    with cx.Store(tmp_path, catalog).catalog.reading() as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == str(FORMAT)


def test_an_older_store_is_migrated_when_next_saved_to(tmp_path, catalog, monkeypatch):
    cx.Store(tmp_path / "store", catalog).save(run(), name="x")
    scripts = shutil.copytree(opening.MIGRATIONS, tmp_path / "migrations")
    (scripts / "versions" / "next.py").write_text(
        f"from alembic import op\nrevision, down_revision = '{FORMAT + 1}', '{FORMAT}'\n"
        "def upgrade():\n    op.execute(\"update runs set reason = 'migrated'\")\n"
    )
    with monkeypatch.context() as later_release:
        later_release.setattr(opening, "MIGRATIONS", scripts)
        later_release.setattr(opening, "FORMAT", FORMAT + 1)
        store = cx.Store(tmp_path / "store", catalog)
        assert store.runs()["reason"].isna().all()
        store.save(run(), name="y")
        assert store.runs("x")["reason"].tolist() == ["migrated"]
    with pytest.raises(cx.InputError, match=f"format {FORMAT + 1}.*upgrade crossings"):
        cx.Store(tmp_path / "store", catalog)


def test_a_newer_catalogue_is_refused_even_by_a_store_already_open(tmp_path, catalog):
    store = cx.Store(tmp_path, catalog)
    with store.catalog.writing() as (connection, _):
        connection.execute(schema.store.update().values(format=FORMAT + 1))
    for use in (lambda: cx.Store(tmp_path, catalog), lambda: store.save(run(), name="x")):
        with pytest.raises(cx.InputError, match="upgrade crossings"):
            use()


def test_using_an_existing_store_loads_neither_alembic_nor_duckdb(tmp_path):
    cx.Store(tmp_path).save(run(), name="x")
    script = (
        "import sys, crossings as cx; store = cx.Store(sys.argv[1]); store.crossings('x');"
        "print({'alembic', 'duckdb'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True) == "set()\n"


def test_reading_creates_nothing(tmp_path, catalog):
    with pytest.raises(cx.InputError, match="no store at"):
        cx.Store(tmp_path / "typo", catalog, create=False)
    assert not list(tmp_path.iterdir())


def test_several_may_create_a_store_at_once(tmp_path, catalog):
    result = run()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: cx.Store(tmp_path, catalog).save(result, name=name), "abcd"))
    assert cx.Store(tmp_path, catalog).runs()["name"].tolist() == list("abcd")


def test_a_creation_that_was_cut_short_starts_again(tmp_path):
    marker = {"store_id": "0" * 32, "format": FORMAT, "catalog": "catalog.sqlite"}
    (tmp_path / "store.json").write_text(json.dumps(marker))
    (tmp_path / "catalog.sqlite").touch()
    assert cx.Store(tmp_path).runs().empty


def test_a_store_may_be_moved(tmp_path):
    cx.Store(tmp_path / "here").save(run(), name="x")
    (tmp_path / "here").rename(tmp_path / "there")
    assert cx.Store(tmp_path / "there").load("x").final_value == run().final_value


def test_a_folder_is_refused_with_any_catalogue_but_its_own(tmp_path):
    own, other = (f"sqlite:///{tmp_path}/{name}.sqlite" for name in ("own", "other"))
    cx.Store(tmp_path / "a", own).save(run(), name="x")
    cx.Store(tmp_path / "b", other)
    for folder, url, message in [
        ("a", None, "give its URL"),
        ("a", other, "another folder"),
        ("a", f"sqlite:///{tmp_path}/new.sqlite", "missing or empty"),
        ("c", own, "another folder"),
    ]:
        with pytest.raises(cx.InputError, match=message):
            cx.Store(tmp_path / folder, url)
    assert cx.Store(tmp_path / "a", own).verify().ok


def test_a_lost_or_damaged_catalogue_is_not_replaced(tmp_path):
    cx.Store(tmp_path).save(run(), name="x")
    (tmp_path / "catalog.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(StoreError, match="not a database"):
        cx.Store(tmp_path)
    (tmp_path / "catalog.sqlite").unlink()
    with pytest.raises(cx.InputError, match="restore it"):
        cx.Store(tmp_path)
    assert not (tmp_path / "catalog.sqlite").exists()


def test_another_program_s_tables_are_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.db")) as theirs:
        theirs.execute("create table runs (miles)")
    with pytest.raises(cx.InputError, match="other tables called runs"):
        cx.Store(tmp_path / "store", f"sqlite:///{tmp_path}/theirs.db")


@pytest.mark.parametrize(
    "location, url, message",
    [
        ("file", None, "is a file"),
        ("store", "sqlite://", "in memory"),
        ("store", "secret", "SQLAlchemy URL"),
        ("store", "nosuchdb://me:secret@/db", "knows no database"),
        ("store", "nosuchdb://me:a@secret@/db", "%40"),
        ("nosuchdb://me:secret@/db", None, "goes in catalog="),
        ("s3://key:secret@", None, "Leave credentials out"),
        ("", None, "must be a folder"),
    ],
)
def test_a_bad_address_is_explained_without_repeating_it(
    tmp_path, monkeypatch, location, url, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(cx.InputError, match=message) as refusal:
        cx.Store(location, url)
    assert "secret" not in str(refusal.value)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_password_is_neither_stored_nor_shown(tmp_path, postgres_url):
    store = cx.Store(tmp_path, postgres_url)
    store.save(run(), name="x")
    with store.catalog.reading() as connection:
        rows = [connection.execute(sa.select(t)).all() for t in schema.metadata.tables.values()]
    with pytest.raises(StoreError, match="authentication failed") as refusal:
        cx.Store(tmp_path, postgres_url.replace(PASSWORD, PASSWORD + "-mistyped"))
    in_query = postgres_url.replace(f":{PASSWORD}", "") + f"&password={PASSWORD}"
    shown = [store, store._repr_html_(), cx.Store(tmp_path, in_query), rows, refusal.value]
    assert not any(PASSWORD in str(text) for text in shown)
    assert not any(PASSWORD.encode() in path.read_bytes() for path in tmp_path.rglob("*.*"))
