"""Following a record while it is written, or playing a finished one back."""
