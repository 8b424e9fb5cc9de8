"""What the driver can buy. Each file makes one kind of offer."""
