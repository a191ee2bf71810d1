"""What makes a large model cheap: its trace in compact form, and its sparse Jacobian."""
