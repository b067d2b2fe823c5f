"""Tables, figures and the HTML page, made from the parquet tables and run.json alone.

`studies` joins runs that can be compared. `verdict`, `headline`, `tables` and `claims` put a study into text, which
`formats` prints; `figures` decides what to plot, and `drawing` how it looks; `page` puts all of it in one file.
"""
