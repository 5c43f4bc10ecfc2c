"""The exchange algorithm: one search, its criteria, and three engines (torch, fused, triton)."""
