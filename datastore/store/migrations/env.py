"""Alembic's entry point. It runs inside the caller's transaction, under the caller's lock."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
