"""Text summaries, plots and the HTML report, made from tables and labels."""
