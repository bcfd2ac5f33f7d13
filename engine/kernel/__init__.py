"""The compiled loop: plain functions over the records that `state` defines."""
