"""Who may connect, who they are, and which jobs are theirs."""
