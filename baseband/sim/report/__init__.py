"""What an exchange reports: its record, result, advice and trace."""
