"""The compiled log-posterior: declarations become tables, and one cached kernel reads them."""
