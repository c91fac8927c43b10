"""Lists of payments, reserve transactions and loss runs, added up into cells."""
