"""The command line, the terminal views, the web page and HTML reports."""
