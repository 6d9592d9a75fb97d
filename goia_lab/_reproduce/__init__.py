"""The paper's figure, and its published values beside ours."""
