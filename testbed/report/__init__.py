"""Results for people: the table, the CSV file and the HTML page."""
