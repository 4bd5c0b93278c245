"""Other frames than the scenario's, through tf2. Where that is not installed, there are none."""
