"""One module for each public function, and `Book`."""
