"""The step that leads to each data format. `store/migrator.py` runs them."""
