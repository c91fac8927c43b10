"""What a log says to a reviewer: the audit trail, and the movement since a signed close."""
