"""What `goia train` adds to `agents`: several seeds side by side, and the closing report."""
