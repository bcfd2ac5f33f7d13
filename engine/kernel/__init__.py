"""The compiled loop: plain functions over the records that `layout` defines."""
