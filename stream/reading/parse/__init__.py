"""What a table's texts mean: dates, money, labels, headers and layout."""
