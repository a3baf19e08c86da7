"""What a person has said about which statements a payout pays."""
