"""`make paper`: the tables and figures of the paper, regenerated."""
