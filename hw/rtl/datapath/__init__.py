"""The builder that keeps a datapath's values in step, and its windows."""
