"""What Python programs call. `commands` works on files; `pipeline` and `schedule` work in memory."""
