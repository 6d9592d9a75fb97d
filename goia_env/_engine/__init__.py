"""The batch-first simulator. `_frame.py` lists the stages of a frame."""
